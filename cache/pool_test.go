package cache_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/larder-go/larder/cache"
)

func TestThereIsAnItemForEveryKey(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		p := b.pool()
		b.set("stored", "1")
		b.postpone(p, "deferred", "2")
		items, err := p.GetItems(ctx, []string{"absent", "deferred", "stored"})
		require.NoError(t, err)
		require.Len(t, items, 3)
		for key, want := range map[string]string{"absent": "", "stored": "1", "deferred": "2"} {
			assert.Equal(t, key, items[key].Key())
			assert.Equal(t, want, items[key].Get())
			assert.Equal(t, want != "", items[key].IsHit())
			ok, err := p.HasItem(ctx, key)
			require.NoError(t, err)
			assert.Equal(t, want != "", ok)
		}
	})
}

func TestAnItemIsASnapshot(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		p := b.pool()
		miss := b.item(p, "k")
		b.set("k", "v")
		hit := b.item(p, "k")
		b.item(p, "k").Set("never saved")
		b.holds("k", "v")
		assert.False(t, miss.IsHit())
		assert.Empty(t, miss.Get())

		require.NoError(t, p.DeleteItem(ctx, "k"))
		assert.True(t, hit.IsHit())
		assert.Equal(t, "v", hit.Get())

		require.NoError(t, p.Save(ctx, miss.Set("saved")))
		assert.False(t, miss.IsHit())
		assert.Equal(t, "saved", miss.Get())
		b.holds("k", "saved")
	})
}

func TestOnlyItemsOfTheSameCacheCanBeSaved(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		p := b.pool()
		foreign := b.item(open[string](b).Pool(), "k").Set("v")
		for _, item := range []*cache.Item[string]{nil, {}, new(cache.Item[string]).Set("v"), foreign} {
			assert.ErrorIs(t, p.Save(ctx, item), cache.ErrInvalidArgument)
			assert.ErrorIs(t, p.SaveDeferred(ctx, item), cache.ErrInvalidArgument)
		}
		require.NoError(t, p.Commit(ctx))
		assert.Zero(t, b.store.Writes())

		require.NoError(t, p.Save(ctx, b.item(b.pool(), "k").Set("v")))
		b.holds("k", "v")
	})
}

func TestAHitKeepsItsTagsWhenSavedAgain(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		p := b.pool()
		for _, tag := range []string{"z", "a"} {
			b.set("k", "old", cache.Tags("z", "y"))
			heat(b, b.cache, "k")
			item := b.item(p, "k").Set("new").Tag("a")
			assert.NotContains(t, b.entry("k").Tags, "a", "tagging an item must not edit the entry")
			require.NoError(t, p.Save(ctx, item))
			require.NoError(t, b.cache.InvalidateTags(ctx, tag))
			b.holds("k", "")
		}
	})
}

func TestADeferredItemIsVisibleAsItWasWhenDeferred(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		p := b.pool()
		b.fail("Set", "Delete") // so that no automatic commit can land
		item := b.item(p, "k").Set("deferred")
		require.NoError(t, p.SaveDeferred(ctx, item))
		item.Set("edited").ExpiresAfter(-1).Tag("late")
		require.NoError(t, b.cache.InvalidateTags(ctx, "late"))
		b.shows(p, "k", "deferred")
		b.shows(b.pool(), "k", "")
		b.holds("k", "")

		b.heal()
		require.NoError(t, p.Commit(ctx))
		b.holds("k", "deferred")
	})
}

// A rival is a call that beats a deferred write to "k" with the tags "x" and "y".
type rival struct {
	run    func(*bench, *cache.Pool[string]) error
	leaves string
}

func saveThrough(p *cache.Pool[string], save func(*cache.Item[string]) error) error {
	item, err := p.GetItem(ctx, "k")
	if err != nil {
		return err
	}
	return save(item.Set("later"))
}

func commitThrough(p *cache.Pool[string]) error {
	if err := saveThrough(p, func(item *cache.Item[string]) error { return p.SaveDeferred(ctx, item) }); err != nil {
		return err
	}
	return p.Commit(ctx)
}

var rivals = map[string]rival{
	"DeleteItem":     {func(_ *bench, p *cache.Pool[string]) error { return p.DeleteItem(ctx, "k") }, ""},
	"DeleteItems":    {func(_ *bench, p *cache.Pool[string]) error { return p.DeleteItems(ctx, []string{"j", "k"}) }, ""},
	"Clear":          {func(_ *bench, p *cache.Pool[string]) error { return p.Clear(ctx) }, ""},
	"InvalidateTags": {func(b *bench, _ *cache.Pool[string]) error { return b.cache.InvalidateTags(ctx, "y") }, ""},
	"Set":            {func(b *bench, _ *cache.Pool[string]) error { return b.cache.Set(ctx, "k", "later") }, "later"},
	"Set, expired":   {func(b *bench, _ *cache.Pool[string]) error { return b.cache.Set(ctx, "k", "v", cache.TTL(0)) }, ""},
	"Save": {func(_ *bench, p *cache.Pool[string]) error {
		return saveThrough(p, func(item *cache.Item[string]) error { return p.Save(ctx, item) })
	}, "later"},
	"the same pool's commit": {func(_ *bench, p *cache.Pool[string]) error { return commitThrough(p) }, "later"},
	"another pool's commit":  {func(b *bench, _ *cache.Pool[string]) error { return commitThrough(b.cache.Pool()) }, "later"},
}

func TestALaterCallBeatsADeferredItem(t *testing.T) {
	for name, r := range rivals {
		t.Run(name, func(t *testing.T) {
			onEveryStore(t, func(t *testing.T, b *bench) {
				p := b.pool()
				b.set("k", "old")
				b.postpone(p, "k", "deferred", "x", "y")
				require.NoError(t, r.run(b, p))
				b.shows(p, "k", r.leaves)
				require.NoError(t, p.Commit(ctx))
				b.holds("k", r.leaves)
			})
		})
	}
}

func TestADeferredItemSurvivesWhatDoesNotConcernIt(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		p := b.pool()
		require.NoError(t, p.Clear(ctx))
		require.NoError(t, b.cache.InvalidateTags(ctx, "user"))
		b.postpone(p, "k", "v", "user")
		require.NoError(t, p.DeleteItem(ctx, "j"))
		require.NoError(t, b.cache.InvalidateTags(ctx, "user-7"))
		require.NoError(t, p.Close())
		b.holds("k", "v")
	})
}

func TestOfTwoPoolsTheLaterDeferralWins(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		first, second := b.pool(), b.pool()
		for _, order := range [][]*cache.Pool[string]{{first, second}, {second, first}} {
			b.postpone(first, "k", "earlier")
			b.postpone(second, "k", "later")
			for _, p := range order {
				require.NoError(t, p.Commit(ctx))
			}
			b.holds("k", "later")
		}
	})
}

func TestACommitWritesEachItemOnce(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		p := b.pool()
		b.postpone(p, "a", "1")
		require.NoError(t, p.Commit(ctx))
		b.postpone(p, "b", "2")
		require.NoError(t, p.Commit(ctx))
		require.NoError(t, p.Close())
		assert.Equal(t, 2, b.store.Writes())
		b.holds("a", "1")
		b.holds("b", "2")
	})
}

func TestAFailedCommitKeepsItsItemsAndRemovesOlderValues(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		p := b.pool()
		b.set("k", "old")
		b.fail("Set")
		b.postpone(p, "k", "new")
		require.ErrorIs(t, p.Commit(ctx), cache.ErrStore)
		require.ErrorIs(t, p.Close(), cache.ErrStore)
		b.shows(p, "k", "new")
		b.holds("k", "")

		b.heal()
		require.NoError(t, p.Close())
		b.holds("k", "new")
	})
}

func TestAClosedPoolCommitsAtOnce(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		p := b.pool()
		require.NoError(t, p.Close())
		b.postpone(p, "k", "v")
		b.holds("k", "v")
	})
}
