package cache_test

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/store"
)

// writers are the ways to store "v" under "k" for a given time.
var writers = map[string]func(*bench, time.Duration){
	"Set": func(b *bench, ttl time.Duration) { b.set("k", "v", cache.TTL(ttl)) },
	"SetMultiple": func(b *bench, ttl time.Duration) {
		require.NoError(b.t, b.cache.SetMultiple(ctx, map[string]string{"k": "v"}, cache.TTL(ttl)))
	},
	"ExpiresAfter": func(b *bench, ttl time.Duration) {
		p := b.pool()
		require.NoError(b.t, p.Save(ctx, b.item(p, "k").Set("v").ExpiresAfter(ttl)))
	},
	"ExpiresAt, deferred": func(b *bench, ttl time.Duration) {
		p := b.pool()
		require.NoError(b.t, p.SaveDeferred(ctx, b.item(p, "k").Set("v").ExpiresAt(time.Now().Round(0).Add(ttl))))
		require.NoError(b.t, p.Commit(ctx))
	},
}

func (b *bench) useDefaultTTL(ttl time.Duration) {
	b.config.DefaultTTL = ttl
	b.cache = open[string](b)
}

func TestNoTTLMeansTheDefaultAndNoDefaultMeansNoExpiry(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		b.set("endless", "v")
		assert.Equal(t, store.Forever, b.entry("endless").TTL)

		b.useDefaultTTL(time.Hour)
		p := b.pool()
		b.set("set", "v")
		require.NoError(t, p.Save(ctx, b.item(p, "saved").ExpiresAfter(time.Second).ExpiresAt(time.Time{})))
		b.postpone(p, "deferred", "v")
		require.NoError(t, p.Commit(ctx))
		for _, key := range []string{"set", "saved", "deferred"} {
			assert.LessOrEqual(t, b.entry(key).TTL, time.Hour, key)
			assert.Greater(t, b.entry(key).TTL, 30*time.Minute, key)
		}
		b.set("longer", "v", cache.TTL(24*time.Hour))
		assert.Greater(t, b.entry("longer").TTL, 23*time.Hour)
	})
}

func TestAnExpiryThatHasPassedDeletes(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		b.useDefaultTTL(time.Hour)
		for name, write := range writers {
			for _, ttl := range []time.Duration{0, -1, -time.Hour, math.MinInt64} {
				b.set("k", "old")
				write(b, ttl)
				assert.False(t, b.entry("k").Found(), "%s for %v", name, ttl)
			}
		}
	})
}

func TestAShortTTLNeverBecomesEndless(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		for name, write := range writers {
			for _, ttl := range []time.Duration{1, 500 * time.Microsecond, 1500 * time.Microsecond} {
				b.set("k", "old")
				write(b, ttl)
				assert.LessOrEqual(t, b.entry("k").TTL, ttl, name)
			}
		}
	})
}

func TestTheLongestTTLSaturates(t *testing.T) {
	const decades = 50 * 365 * 24 * time.Hour
	onEveryStore(t, func(t *testing.T, b *bench) {
		for name, write := range writers {
			write(b, math.MaxInt64)
			b.holds("k", "v")
			assert.Greater(t, b.entry("k").TTL, decades, name)
		}
		p := b.pool()
		require.NoError(t, p.Save(ctx, b.item(p, "far").Set("v").ExpiresAt(time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC))))
		assert.Greater(t, b.entry("far").TTL, decades)
		b.useDefaultTTL(math.MaxInt64)
		b.set("default", "v")
		assert.Greater(t, b.entry("default").TTL, decades)
	})
}

func TestAnEntryEndsExactlyOnTime(t *testing.T) {
	inBubble(t, func(_ *testing.T, b *bench) {
		for _, write := range writers {
			for _, ttl := range []time.Duration{500 * time.Microsecond, time.Hour} {
				write(b, ttl)
				advance(ttl - 1)
				heat(b, b.cache, "k")
				advance(1)
				b.holds("k", "")
			}
		}
	})
}

func TestAnItemsLifetimeCountsFromExpiresAfterAndTheDefaultFromTheSave(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bench) {
		b.useDefaultTTL(time.Hour)
		p := b.pool()
		stated, unstated := b.item(p, "stated").ExpiresAfter(time.Hour), b.item(p, "unstated")
		advance(time.Minute)
		require.NoError(t, p.Save(ctx, stated))
		require.NoError(t, p.Save(ctx, unstated))
		assert.Equal(t, 59*time.Minute, b.entry("stated").TTL)
		assert.Equal(t, time.Hour, b.entry("unstated").TTL)

		require.NoError(t, p.Save(ctx, b.item(p, "stated")))
		assert.Equal(t, time.Hour, b.entry("stated").TTL, "a hit does not remember its expiry")
	})
}

func TestADeferredItemCanExpireWhileQueued(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bench) {
		p := b.pool()
		b.set("k", "old")
		require.NoError(t, p.SaveDeferred(ctx, b.item(p, "k").Set("new").ExpiresAfter(time.Millisecond)))
		advance(time.Millisecond - 1)
		b.shows(p, "k", "new")
		advance(1)
		b.shows(p, "k", "")
		require.NoError(t, p.Commit(ctx))
		b.holds("k", "")
	})
}
