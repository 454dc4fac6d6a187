package main

import (
	"context"
	"errors"
	"time"

	"github.com/larder-go/larder/store"
)

const coldSize = 64 * kib

func coldGroup() group {
	cold := func(name string, reads func(e *env, st *store.Memory, n int) job) measure {
		return measure{name: name, targets: []target{ratioAtMost(1.5), oneCopy(coldSize)}, sides: func(e *env) []side {
			maxBytes := e.size(defaultBytes, 32*mib)
			n := maxBytes / coldSize * 5 / 8
			return e.timed(reads(e, e.memory(maxBytes), n), gets(bigCacheBytes(e.bigCache(maxBytes, coldSize)), n, coldSize))
		}}
	}
	return group{
		title: "Hits on entries that are not hot",
		about: "A cycle through 64 KiB entries that take over twelve times the room of the hot front, " +
			"against BigCache's `Get` of the same values.",
		measures: []measure{
			cold("cold/http-64k", func(e *env, st *store.Memory, n int) job {
				return page{size: coldSize}.hits(e.httpCache(st).Handler, n)
			}),
			cold("cold/cache-64k", func(_ *env, st *store.Memory, n int) job { return gets(larderOn(st), n, coldSize) }),
			cold("cold/store-64k", func(_ *env, st *store.Memory, n int) job { return gets(storeBytes(st), n, coldSize) }),
		},
	}
}

// storeBytes uses st with no layer above it.
func storeBytes(st *store.Memory) byteCache {
	ctx := context.Background()
	return byteCache{
		name: larder,
		get: func(key string) ([]byte, bool, error) {
			entry, err := st.Get(ctx, "bench", key)
			return entry.Value, entry.Found(), err
		},
		set: func(key string, value []byte) error {
			refused, err := st.Set(ctx, "bench", []store.Write{{Key: key, Value: value, Expires: time.Now().Add(lifetime)}})
			return errors.Join(append(refused, err)...)
		},
	}
}
