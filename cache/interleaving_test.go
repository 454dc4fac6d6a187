package cache_test

import (
	"context"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/larder-go/larder/cache"
)

// commitInFlight defers "k" and stops its commit just short of the store. land
// lets it go on, or fails it, and waits for it.
func commitInFlight(b *bench, p *cache.Pool[string]) (land func(error)) {
	b.postpone(p, "k", "deferred", "x", "y")
	result := b.holdNextSet()
	committed := begin(func() error { return p.Commit(ctx) })
	return func(err error) {
		result <- err
		require.ErrorIs(b.t, <-committed, err)
	}
}

func TestALaterCallBeatsACommitInFlight(t *testing.T) {
	for name, r := range rivals {
		for outcome, err := range map[string]error{"lands": nil, "fails": errDown} {
			t.Run(name+"/"+outcome, func(t *testing.T) {
				inBubble(t, func(t *testing.T, b *bench) {
					p := b.pool()
					b.set("k", "old")
					land := commitInFlight(b, p)
					// The second call finds the item already beaten, and must wait all the same.
					first := begin(func() error { return r.run(b, p) })
					second := begin(func() error { return r.run(b, p) })
					assert.Empty(t, first, "it returned while the commit could still undo it")
					assert.Empty(t, second, "it returned while the commit could still undo it")

					land(err)
					require.NoError(t, <-first)
					require.NoError(t, <-second)
					b.holds("k", r.leaves)
					b.shows(p, "k", r.leaves)
					require.NoError(t, p.Commit(ctx))
					b.holds("k", r.leaves)
				})
			})
		}
	}
}

func TestACommitInFlightHoldsUpNothingElse(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bench) {
		p := b.pool()
		land := commitInFlight(b, p)
		b.shows(p, "k", "deferred")
		b.set("j", "v")
		require.NoError(t, b.cache.Delete(ctx, "j"))
		require.NoError(t, b.cache.InvalidateTags(ctx, "z"))
		other := b.pool()
		b.postpone(other, "j", "v")
		require.NoError(t, other.Commit(ctx))
		land(nil)
		b.holds("k", "deferred")
	})
}

func TestWhatIsDeferredDuringACommitIsCommittedLater(t *testing.T) {
	for _, err := range []error{nil, errDown} {
		inBubble(t, func(_ *testing.T, b *bench) {
			p := b.pool()
			land := commitInFlight(b, p)
			b.postpone(p, "k", "later")
			b.postpone(p, "j", "later")
			land(err)
			b.shows(p, "k", "later")
			advance(2 * commitDelay)
			b.holds("k", "later")
			b.holds("j", "later")
		})
	}
}

func TestACommitInTheMiddleOfAReadDoesNotHideTheItem(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bench) {
		p := b.pool()
		b.postpone(p, "k", "v")
		b.store.After(func(_ context.Context, op string) {
			if op == "GetMultiple" {
				assert.NoError(t, p.Commit(ctx))
			}
		})
		items, err := p.GetItems(ctx, []string{"absent", "k"})
		require.NoError(t, err)
		assert.Equal(t, "v", items["k"].Get())
		assert.Equal(t, 1, b.store.Writes())
	})
}

func TestCloseWaitsForACommitInFlightAndRetriesIt(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bench) {
		p := b.pool()
		land := commitInFlight(b, p)
		closed := begin(p.Close)
		assert.Empty(t, closed)
		land(errDown)
		require.NoError(t, <-closed)
		b.holds("k", "deferred")
	})
}

func TestACommitStopsWaitingForAnotherWhenItsContextEnds(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bench) {
		p := b.pool()
		land := commitInFlight(b, p)
		brief, cancel := context.WithCancel(ctx)
		waiting := begin(func() error { return p.Commit(brief) })
		cancel()
		require.ErrorIs(t, <-waiting, context.Canceled)
		land(nil)
		b.holds("k", "deferred")
	})
}

func TestAnEarlierDeferralGivesWayOnlyOnceTheLaterOneIsStored(t *testing.T) {
	for want, err := range map[string]error{"deferred": nil, "earlier": errDown} {
		inBubble(t, func(t *testing.T, b *bench) {
			first, second := b.pool(), b.pool()
			b.set("k", "old")
			b.postpone(first, "k", "earlier")
			land := commitInFlight(b, second)
			b.shows(first, "k", "earlier")
			committed := begin(func() error { return first.Commit(ctx) })
			assert.Empty(t, committed, "it returned while the old value was still readable")

			land(err)
			require.NoError(t, <-committed)
			b.holds("k", want)
			require.NoError(t, second.Commit(ctx))
			b.holds("k", "deferred")
		})
	}
}

func TestPoolsThatShareKeysDoNotWaitForEachOtherInACircle(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bench) {
		first, second := b.pool(), b.pool()
		b.postpone(first, "a", "first")
		b.postpone(second, "a", "second")
		b.postpone(second, "k", "second")
		land := commitInFlight(b, first)
		committed := begin(func() error { return second.Commit(ctx) })
		land(nil)
		require.NoError(t, <-committed)
		b.holds("a", "second")
		b.holds("k", "deferred")
	})
}

func TestNoCommitUndoesADeleteUnderLoad(t *testing.T) {
	onEveryStore(t, func(t *testing.T, b *bench) {
		p := b.pool()
		var workers sync.WaitGroup
		for worker := range 4 {
			key := strconv.Itoa(worker)
			item := b.item(p, key).Set("v").Tag(key)
			workers.Go(func() {
				for round := range 50 {
					assert.NoError(t, p.SaveDeferred(ctx, item))
					workers.Go(func() { assert.NoError(t, p.Commit(ctx)) })
					if round%2 == 0 {
						assert.NoError(t, p.DeleteItem(ctx, key))
					} else {
						assert.NoError(t, b.cache.InvalidateTags(ctx, key))
					}
					assert.NoError(t, p.Commit(ctx))
					ok, err := b.cache.Has(ctx, key)
					assert.NoError(t, err)
					assert.False(t, ok)
				}
			})
		}
		workers.Wait()
	})
}
