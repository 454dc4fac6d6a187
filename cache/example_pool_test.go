package cache_test

import (
	"context"
	"fmt"
	"time"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/store"
)

func ExamplePool() {
	ctx := context.Background()
	st, err := store.NewMemory(store.MemoryConfig{MaxBytes: 16 << 20})
	if err != nil {
		panic(err)
	}
	defer st.Close()

	squares, err := cache.New[int](st, cache.Config{Namespace: "squares"})
	if err != nil {
		panic(err)
	}
	pool := squares.Pool()
	item, err := pool.GetItem(ctx, "12")
	if err != nil {
		panic(err)
	}
	if !item.IsHit() {
		if err := pool.SaveDeferred(ctx, item.Set(12*12).ExpiresAfter(time.Minute)); err != nil {
			panic(err)
		}
	}
	fmt.Println(pool.HasItem(ctx, "12"))

	// Close commits what is still deferred.
	if err := pool.Close(); err != nil {
		panic(err)
	}
	fmt.Println(squares.Get(ctx, "12"))
	// Output:
	// true <nil>
	// 144 true <nil>
}
