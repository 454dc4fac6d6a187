package cache_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/keyfunc"
)

func TestValidKeysWorkAndComeBackUnmodified(t *testing.T) {
	keys := []string{
		"a", "A", "0", "00", ".", "_", "_.", "_.e.", "_.h.x", " a ", "a-b", "a*", "é", "e\u0301", "日本語", "🙂",
		"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_.",
		strings.Repeat("k", 1023), strings.Repeat("k", 1024), strings.Repeat("é", 512),
	}
	onEveryStore(t, func(t *testing.T, b *bench) {
		want := map[string]string{}
		for _, key := range keys {
			want[key] = "of " + key
		}
		require.NoError(t, b.cache.SetMultiple(ctx, want))

		got, err := b.cache.GetMultiple(ctx, keys)
		require.NoError(t, err)
		assert.Equal(t, want, got)
		items, err := b.pool().GetItems(ctx, keys)
		require.NoError(t, err)
		for _, key := range keys {
			assert.Equal(t, key, items[key].Key())
			assert.Equal(t, want[key], items[key].Get())
			b.holds(key, want[key])
			require.NoError(t, b.cache.Delete(ctx, key))
			b.holds(key, "")
		}
	})
}

func TestEveryOperationRefusesABadKeyBeforeItReachesTheStore(t *testing.T) {
	faults := map[string]string{"": "empty", "a\nb": `'\n'`, "a\xffb": "0xff", strings.Repeat("k", 1025): "1024"}
	for _, c := range `{}()/\@:` {
		faults["a"+string(c)+"b"] = "'" + string(c) + "'"
	}
	onEveryStore(t, func(t *testing.T, b *bench) {
		c, p := b.cache, b.pool()
		b.set("stored", "old")
		b.postpone(p, "deferred", "old")
		for key, fault := range faults {
			batch := []string{"stored", "deferred", key}
			errs := map[string]error{
				"Set":            c.Set(ctx, key, "v"),
				"SetMultiple":    c.SetMultiple(ctx, map[string]string{"stored": "new", "deferred": "new", key: "v"}),
				"Delete":         c.Delete(ctx, key),
				"DeleteMultiple": c.DeleteMultiple(ctx, batch),
				"DeleteItem":     p.DeleteItem(ctx, key),
				"DeleteItems":    p.DeleteItems(ctx, batch),
			}
			_, _, errs["Get"] = c.Get(ctx, key)
			_, errs["GetOr"] = c.GetOr(ctx, key, "")
			_, errs["Has"] = c.Has(ctx, key)
			_, errs["GetMultiple"] = c.GetMultiple(ctx, batch)
			_, errs["GetMultipleOr"] = c.GetMultipleOr(ctx, batch, "")
			_, errs["GetItem"] = p.GetItem(ctx, key)
			_, errs["GetItems"] = p.GetItems(ctx, batch)
			_, errs["HasItem"] = p.HasItem(ctx, key)
			for op, err := range errs {
				assert.ErrorIs(t, err, cache.ErrInvalidKey, op)
				assert.ErrorIs(t, err, cache.ErrInvalidArgument, op)
				assert.ErrorContains(t, err, fault, op)
				assert.ErrorContains(t, err, "keyfunc.Of", op)
			}
		}
		b.holds("stored", "old")
		b.shows(p, "deferred", "old")
	})
}

func TestAKeyAndItsPortableSpellingNameOneEntry(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		for _, key := range []string{"user-7", strings.Repeat("é", 100)} {
			portable, err := keyfunc.Of(key)
			require.NoError(t, err)
			b.set(key, "v")
			got, err := b.cache.GetMultiple(ctx, []string{key, portable})
			require.NoError(t, err)
			assert.Equal(t, map[string]string{key: "v", portable: "v"}, got)

			require.ErrorIs(t, b.cache.SetMultiple(ctx, map[string]string{key: "1", portable: "2"}), cache.ErrInvalidKey)
			b.holds(key, "v")
			require.NoError(t, b.cache.Delete(ctx, portable))
			b.holds(key, "")
		}
	})
}
