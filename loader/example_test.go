package loader_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/loader"
	"github.com/larder-go/larder/store"
)

type User struct {
	ID   int
	Name string
}

func ExampleNew() {
	ctx := context.Background()
	st, err := store.NewMemory(store.MemoryConfig{})
	if err != nil {
		log.Panic(err)
	}
	defer st.Close()
	users, err := cache.New[User](st, cache.Config{Namespace: "users"})
	if err != nil {
		log.Panic(err)
	}

	findUser := func(_ context.Context, id int) (User, error) {
		fmt.Println("query", id)
		if id != 42 {
			return User{}, loader.ErrNotFound
		}
		return User{ID: id, Name: "Ada"}, nil
	}
	byID, err := loader.New(users, findUser, loader.Config{TTL: time.Hour, NotFoundTTL: time.Minute})
	if err != nil {
		log.Panic(err)
	}
	defer byID.Close()

	fmt.Println(byID.Get(ctx, 42))
	fmt.Println(byID.Get(ctx, 42))
	fmt.Println(byID.Get(ctx, 7))
	fmt.Println(byID.Get(ctx, 7))

	// The loader's 42 is the cache's "42".
	if err := users.Delete(ctx, "42"); err != nil {
		log.Panic(err)
	}
	fmt.Println(byID.Get(ctx, 42))
	// Output:
	// query 42
	// {42 Ada} <nil>
	// {42 Ada} <nil>
	// query 7
	// {0 } not found
	// {0 } not found
	// query 42
	// {42 Ada} <nil>
}

func ExampleNewBatch() {
	ctx := context.Background()
	st, err := store.NewMemory(store.MemoryConfig{})
	if err != nil {
		log.Panic(err)
	}
	defer st.Close()
	names, err := cache.New[string](st, cache.Config{Namespace: "names"})
	if err != nil {
		log.Panic(err)
	}

	table := map[int]string{1: "Ada", 2: "Grace", 3: "Edsger"}
	findNames := func(_ context.Context, ids []int) (map[int]string, error) {
		fmt.Println("query", ids)
		found := make(map[int]string)
		for _, id := range ids {
			if name, ok := table[id]; ok {
				found[id] = name
			}
		}
		return found, nil
	}
	batch, err := loader.NewBatch(names, findNames, loader.Config{TTL: time.Hour})
	if err != nil {
		log.Panic(err)
	}
	defer batch.Close()

	fmt.Println(batch.GetMultiple(ctx, []int{1, 2}))
	fmt.Println(batch.GetMultiple(ctx, []int{2, 3, 4}))
	// Output:
	// query [1 2]
	// map[1:Ada 2:Grace] <nil>
	// query [3 4]
	// map[2:Grace 3:Edsger] <nil>
}

func ExampleMemoize() {
	ctx := context.Background()
	st, err := store.NewMemory(store.MemoryConfig{})
	if err != nil {
		log.Panic(err)
	}
	defer st.Close()

	type Order struct {
		Items   []string
		Country string
	}
	computePrice := func(_ context.Context, o Order) (int, error) {
		fmt.Println("computing", o)
		return 250 * len(o.Items), nil
	}
	price, err := loader.Memoize(st, "price", computePrice, loader.Config{TTL: time.Hour})
	if err != nil {
		log.Panic(err)
	}

	fmt.Println(price(ctx, Order{Items: []string{"tea", "jam"}, Country: "NZ"}))
	fmt.Println(price(ctx, Order{Items: []string{"tea", "jam"}, Country: "NZ"}))
	// Output:
	// computing {[tea jam] NZ}
	// 500 <nil>
	// 500 <nil>
}

func ExampleSetTTL() {
	ctx := context.Background()
	st, err := store.NewMemory(store.MemoryConfig{})
	if err != nil {
		log.Panic(err)
	}
	defer st.Close()

	expiresIn := map[string]time.Duration{"billing": 40 * time.Second, "one-time": 0}
	issued := 0
	token, err := loader.Memoize(st, "token", func(ctx context.Context, scope string) (string, error) {
		issued++
		loader.SetTTL(ctx, expiresIn[scope]) // kept for as long as it is good
		return fmt.Sprintf("%s-%d", scope, issued), nil
	}, loader.Config{})
	if err != nil {
		log.Panic(err)
	}

	fmt.Println(token(ctx, "billing"))
	fmt.Println(token(ctx, "billing"))
	fmt.Println(token(ctx, "one-time"))
	fmt.Println(token(ctx, "one-time"))
	// Output:
	// billing-1 <nil>
	// billing-1 <nil>
	// one-time-2 <nil>
	// one-time-3 <nil>
}
