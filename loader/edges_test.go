package loader_test

import (
	"context"
	"reflect"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/internal/testkit"
	"github.com/larder-go/larder/loader"
	"github.com/larder-go/larder/store"
)

func TestNestedLoadsRunWhenEverySlotIsTaken(t *testing.T) {
	bubble(t, "chain", func(t *testing.T) {
		var l *loader.Loader[int, int]
		l = newLoader(t, newCache[int](t), func(ctx context.Context, n int) (int, error) {
			if n < 2 {
				return n, nil
			}
			a, err := l.Get(ctx, n-1)
			if err != nil {
				return 0, err
			}
			b, err := l.Get(ctx, n-2)
			return a + b, err
		}, loader.Config{MaxLoads: 1})
		begin(t, func() (int, error) { return l.Get(ctx, 20) }).returns(6765)
		assert.EqualValues(t, 21, l.Stats().Loads)
	})
}

func TestBatchLargerThanTheStoresFencesIsStored(t *testing.T) {
	st, err := store.NewMemory(store.MemoryConfig{MaxBytes: 16 << 20})
	require.NoError(t, err)
	c, _ := cacheOn[string](t, st)
	b, err := loader.NewBatch(c, func(_ context.Context, ids []int) (map[int]string, error) {
		names := make(map[int]string)
		for _, id := range ids {
			names[id] = strconv.Itoa(id)
		}
		return names, nil
	}, loader.Config{})
	require.NoError(t, err)
	ids := make([]int, 20000)
	for i := range ids {
		ids[i] = i
	}
	for range 2 {
		names, err := b.GetMultiple(ctx, ids)
		require.NoError(t, err)
		require.Len(t, names, len(ids))
	}
	assert.EqualValues(t, len(ids), b.Stats().Hits)
}

func TestRefreshOvertakesADeferredItem(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		c := newCache[string](t)
		l := newLoader(t, c, func(context.Context, string) (string, error) { return "new", nil }, loader.Config{})
		pool := c.Pool()
		item, err := pool.GetItem(ctx, "k")
		require.NoError(t, err)
		require.NoError(t, pool.SaveDeferred(ctx, item.Set("old")))
		begin(t, func() (string, error) { return l.Refresh(ctx, "k") }).returns("new")
		pass(time.Minute)
		begin(t, func() (string, error) { return l.Get(ctx, "k") }).returns("new")
	})
}

func TestResultIsNotStoredIfASharedPartOfItsArgumentChanged(t *testing.T) {
	type query struct{ Page *int }
	page := 1
	l := newLoader(t, newCache[int](t), func(_ context.Context, q query) (int, error) {
		page = 2 // as a caller who has left might
		return *q.Page, nil
	}, loader.Config{})
	_, err := l.Get(ctx, query{&page})
	require.NoError(t, err)
	got, err := l.Get(ctx, query{new(1)})
	require.NoError(t, err)
	assert.Equal(t, 1, got)
	assert.EqualValues(t, 1, l.Stats().NotStored["key-changed"])
}

func TestMemoizeTakesTypesAndTheHookLearnsOfMissingOnes(t *testing.T) {
	type circle struct{ Radius int }
	types := []reflect.Type{reflect.TypeFor[circle]()}
	loads := 0
	shape := func(context.Context, int) (any, error) {
		loads++
		return circle{1}, nil
	}
	var cause error
	hook := func(_ context.Context, e cache.Event) {
		if e.Outcome == "not-stored" {
			cause = e.Err
		}
	}
	logger, _ := testkit.NewLog()
	for _, config := range []loader.Config{{Hook: hook, Logger: logger}, {Types: types}} {
		memoized, err := loader.Memoize(testkit.Memory(t), "shape", shape, config)
		require.NoError(t, err)
		for range 2 {
			got, err := memoized(ctx, 1)
			require.NoError(t, err)
			assert.Equal(t, circle{1}, got)
		}
	}
	assert.Equal(t, 3, loads, "twice without the type, once with")
	assert.ErrorContains(t, cause, "circle")

	_, err := loader.New(newCache[any](t), shape, loader.Config{Types: types})
	assert.ErrorContains(t, err, "Config.Types")
}
