package cache_test

import (
	"context"
	"fmt"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/store"
)

func ExampleCache_InvalidateTags() {
	ctx := context.Background()
	st, err := store.NewMemory(store.MemoryConfig{MaxBytes: 16 << 20})
	if err != nil {
		panic(err)
	}
	defer st.Close()

	names, err := cache.New[string](st, cache.Config{Namespace: "names"})
	if err != nil {
		panic(err)
	}
	if err := names.SetMultiple(ctx, map[string]string{"1": "Ann", "2": "Bo"}, cache.Tags("team.7")); err != nil {
		panic(err)
	}
	if err := names.Set(ctx, "3", "Cy", cache.Tags("team.8")); err != nil {
		panic(err)
	}
	if err := names.InvalidateTags(ctx, "team.7"); err != nil {
		panic(err)
	}
	fmt.Println(names.GetMultiple(ctx, []string{"1", "2", "3"}))
	// Output: map[3:Cy] <nil>
}
