package redisstore_test

import (
	"context"
	"log"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/larder-go/larder/store"
	"github.com/larder-go/larder/store/redisstore"
)

// Each instance of a fleet keeps hot entries in memory, in front of Redis.
func Example() {
	client := redis.NewClient(&redis.Options{Addr: "localhost:6379"})
	defer client.Close()

	far, err := redisstore.New(client, redisstore.Config{Prefix: "shop", Lease: 2 * time.Second})
	if err != nil {
		panic(err)
	}
	defer far.Close()
	near, err := store.NewMemory(store.MemoryConfig{MaxBytes: 64 << 20})
	if err != nil {
		panic(err)
	}
	defer near.Close()
	st, err := store.NewTiered(near, far, store.TieredConfig{})
	if err != nil {
		panic(err)
	}
	defer st.Close()

	// Give st to the packages cache, loader and middleware. An invalidation
	// reaches every instance.
	if err := st.InvalidateTags(context.Background(), "users", []string{"team.7"}); err != nil {
		log.Print(err)
	}
}
