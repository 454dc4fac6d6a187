package cache_test

import (
	"context"
	"fmt"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/store"
)

func ExampleNewWithCodec() {
	ctx := context.Background()
	st, err := store.NewMemory(store.MemoryConfig{MaxBytes: 16 << 20})
	if err != nil {
		panic(err)
	}
	defer st.Close()

	c, err := cache.NewWithCodec(st, cache.JSON[any](), cache.Config{})
	if err != nil {
		panic(err)
	}
	if err := c.Set(ctx, "n", 5); err != nil {
		panic(err)
	}
	n, _, err := c.Get(ctx, "n")
	if err != nil {
		panic(err)
	}
	fmt.Printf("%T\n", n) // JSON does not keep the types inside interfaces
	// Output: float64
}
