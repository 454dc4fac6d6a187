package cache_test

import (
	"context"
	"fmt"
	"time"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/store"
)

func Example() {
	ctx := context.Background()
	st, err := store.NewMemory(store.MemoryConfig{MaxBytes: 16 << 20})
	if err != nil {
		panic(err)
	}
	defer st.Close()

	type User struct{ Name string }
	users, err := cache.New[User](st, cache.Config{Namespace: "users", DefaultTTL: time.Hour})
	if err != nil {
		panic(err)
	}
	if err := users.Set(ctx, "42", User{"Ann"}); err != nil {
		panic(err)
	}
	fmt.Println(users.Get(ctx, "42"))
	fmt.Println(users.Get(ctx, "43"))
	fmt.Println(users.GetMultipleOr(ctx, []string{"42", "43"}, User{"Guest"}))
	// Output:
	// {Ann} true <nil>
	// {} false <nil>
	// map[42:{Ann} 43:{Guest}] <nil>
}
