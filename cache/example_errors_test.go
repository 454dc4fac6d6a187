package cache_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/store"
)

func Example_errors() {
	ctx := context.Background()
	st, err := store.NewMemory(store.MemoryConfig{MaxBytes: 16 << 20})
	if err != nil {
		panic(err)
	}
	defer st.Close()

	files, err := cache.New[[]byte](st, cache.Config{})
	if err != nil {
		panic(err)
	}
	err = files.Set(ctx, "a/b", nil)
	fmt.Println(errors.Is(err, cache.ErrInvalidKey))
	fmt.Println(err)

	err = files.Set(ctx, "video", make([]byte, 1<<20))
	fmt.Println(errors.Is(err, cache.ErrTooLarge))
	// Output:
	// true
	// cache: invalid argument: bad cache key: "a/b" has the reserved character '/' at byte 1; keyfunc.Of makes a valid key from any string
	// true
}
