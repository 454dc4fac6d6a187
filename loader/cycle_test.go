package loader_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/larder-go/larder/loader"
)

// ask makes a call of the script fetch key from r, and return what it gets.
func ask(c *call[string, string], r *rig, key string) {
	c.run(func() (string, error) { return r.Get(c.ctx, key) })
}

func TestLoadMayGetOtherKeys(t *testing.T) {
	bubble(t, "in a diamond", func(t *testing.T) {
		r := newRig(t, loader.Config{})
		a, b := r.get("a"), r.get("b")
		ask(r.nth(1), r, "c")
		ask(r.nth(2), r, "c")
		r.loaded(3).reply("v")
		a.returns("v")
		b.returns("v")
	})
	bubble(t, "or its own key from another loader", func(t *testing.T) {
		outer, inner := newRig(t, loader.Config{}), newRig(t, loader.Config{})
		caller := outer.get("a")
		ask(outer.loaded(1), inner, "a")
		inner.loaded(1).reply("v")
		caller.returns("v")
	})
	bubble(t, "and be asked by a load that it has stopped waiting for", func(t *testing.T) {
		r := newRig(t, loader.Config{})
		r.get("a")
		b := r.get("b")
		brief, cancel := context.WithCancel(r.nth(1).ctx)
		inner := r.getOn(brief, "b")
		cancel()
		inner.fails(context.Canceled)
		ask(r.nth(2), r, "a")
		r.nth(1).reply("v")
		b.returns("v")
	})
}

func TestContextOfAFinishedLoadIsNoCycle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, loader.Config{})
		r.get("a")
		r.loaded(1).fail(errSource)
		caller := r.getOn(context.WithoutCancel(r.nth(1).ctx), "a")
		r.loaded(2).reply("v")
		caller.returns("v")
	})
}

func TestCycleFailsAtOnce(t *testing.T) {
	bubble(t, "own key", func(t *testing.T) {
		r := newRig(t, loader.Config{})
		caller := r.get("a")
		ask(r.loaded(1), r, "a")
		caller.fails(loader.ErrCycle)
		r.fill("a", "v")
	})
	bubble(t, "own key from another goroutine", func(t *testing.T) {
		r := newRig(t, loader.Config{})
		r.get("a")
		r.getOn(r.loaded(1).ctx, "a").fails(loader.ErrCycle)
	})
	bubble(t, "own key after an invalidation", func(t *testing.T) {
		r := newRig(t, loader.Config{})
		caller := r.get("a")
		require.NoError(t, r.Invalidate(ctx, "a"))
		ask(r.loaded(1), r, "a")
		caller.fails(loader.ErrCycle)
	})
	bubble(t, "own key by Refresh", func(t *testing.T) {
		r := newRig(t, loader.Config{})
		caller := r.get("a")
		load := r.loaded(1)
		load.run(func() (string, error) { return r.Refresh(load.ctx, "a") })
		caller.fails(loader.ErrCycle)
	})
	bubble(t, "another key of the same batch", func(t *testing.T) {
		r := newBatchRig(t, loader.Config{})
		caller := r.get(1, 2)
		load := r.loaded(1)
		load.run(func() (found, error) { return r.GetMultiple(load.ctx, []int{2}) })
		caller.fails(loader.ErrCycle)
	})
	for name, across := range map[string]bool{"one loader": false, "two loaders": true} {
		pair := func(t *testing.T) (x, y *rig) {
			if x = newRig(t, loader.Config{}); across {
				return x, newRig(t, loader.Config{})
			}
			return x, x
		}
		bubble(t, "a chain from one caller in "+name, func(t *testing.T) {
			x, y := pair(t)
			caller := x.get("a")
			ask(x.nth(1), y, "b")
			ask(y.nth(y.count()), x, "a")
			caller.fails(loader.ErrCycle)
		})
		bubble(t, "a ring of three callers in "+name, func(t *testing.T) {
			x, y := pair(t)
			a, b, c := x.get("a"), x.get("b"), y.get("c")
			ask(x.nth(1), x, "b")
			ask(x.nth(2), y, "c")
			a.waits()
			ask(y.nth(y.count()), x, "a")
			a.fails(loader.ErrCycle)
			b.fails(loader.ErrCycle)
			c.fails(loader.ErrCycle)
		})
	}
}

func TestBackgroundRefreshIsNotPartOfTheLoadThatCausedIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, loader.Config{TTL: time.Minute, StaleWhileRevalidate: time.Hour})
		r.fill("b", "old")
		pass(time.Minute)
		r.get("a")
		r.getOn(r.loaded(2).ctx, "b").returns("old")
		ask(r.loaded(3), r, "a")
		r.nth(2).reply("new")
		r.holds("b", "new")
	})
}
