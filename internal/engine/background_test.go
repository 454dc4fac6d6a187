package engine_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/larder-go/larder/internal/engine"
)

func TestBackgroundWorkIsLimitedAndEndsWithClose(t *testing.T) {
	b := engine.NewBackground()
	require.True(t, b.Start(1))
	assert.False(t, b.Start(1))
	b.Done()
	require.True(t, b.Start(1))
	b.Done()
	b.Close()
	b.Close()
	assert.False(t, b.Start(1))
	assert.Error(t, b.Closing().Err())
}

func TestBackgroundWorkOutlivesItsCallerUntilItsTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type key struct{}
		caller, leave := context.WithCancel(context.WithValue(ctx, key{}, "v"))
		work, cancel := engine.NewBackground().Context(caller, time.Minute)
		defer cancel()
		start := time.Now()
		leave()
		<-work.Done()
		assert.Equal(t, time.Minute, time.Since(start))
		assert.Equal(t, "v", work.Value(key{}))
	})
}

func TestCloseCancelsBackgroundWorkAndWaitsUpToASecond(t *testing.T) {
	for lingers, want := range map[time.Duration]time.Duration{time.Millisecond: time.Millisecond, time.Minute: time.Second} {
		synctest.Test(t, func(t *testing.T) {
			b, start := engine.NewBackground(), time.Now()
			require.True(t, b.Start(1))
			work, cancel := b.Context(ctx, time.Hour)
			defer cancel()
			go func() {
				defer b.Done()
				<-work.Done()
				time.Sleep(lingers)
			}()
			b.Close()
			assert.Equal(t, want, time.Since(start))
			time.Sleep(lingers)
		})
	}
}
