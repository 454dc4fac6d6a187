package storetest_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/larder-go/larder/store"
	"github.com/larder-go/larder/store/storetest"
)

func TestRun(t *testing.T) {
	storetest.Run(t, func(t *testing.T) store.Store {
		st, err := store.NewMemory(store.MemoryConfig{MaxBytes: 32 << 20})
		require.NoError(t, err)
		return st
	})
}
