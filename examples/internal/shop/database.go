package shop

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/larder-go/larder/loader"
)

// Product is an item of the catalogue.
type Product struct {
	ID    int    `json:"id"`
	Name  string `json:"name"`
	Cents int    `json:"cents"`
}

// Database stands in for a slow source. Each process has its own.
type Database struct {
	mu       sync.Mutex
	products []Product
}

const queryTime = 300 * time.Millisecond

// NewDatabase returns a Database with products 1 to 3.
func NewDatabase() *Database {
	return &Database{products: []Product{{1, "Quince jam", 450}, {2, "Rye flour", 230}, {3, "Pickled walnuts", 610}}}
}

// All returns every product, slowly.
func (db *Database) All(ctx context.Context) ([]Product, error) {
	select {
	case <-time.After(queryTime):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	db.mu.Lock()
	defer db.mu.Unlock()
	return slices.Clone(db.products), nil
}

// Find returns one product, slowly.
func (db *Database) Find(ctx context.Context, id int) (Product, error) {
	all, err := db.All(ctx)
	if err != nil {
		return Product{}, err
	}
	if id < 1 || id > len(all) {
		return Product{}, notFound(id)
	}
	return all[id-1], nil
}

// Update changes the product with that id.
func (db *Database) Update(id int, change func(*Product)) (Product, error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	if id < 1 || id > len(db.products) {
		return Product{}, notFound(id)
	}
	change(&db.products[id-1])
	return db.products[id-1], nil
}

func notFound(id int) error { return fmt.Errorf("product %d: %w", id, loader.ErrNotFound) }
