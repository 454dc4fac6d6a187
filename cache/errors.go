package cache

import (
	"github.com/larder-go/larder/internal/engine"
	"github.com/larder-go/larder/internal/keys"
	"github.com/larder-go/larder/store"
)

// The errors of this package, loader and middleware wrap one of these. Test for
// them with [errors.Is].
var (
	// ErrInvalidArgument is a bad key, tag, item, setting or value.
	ErrInvalidArgument = keys.ErrInvalidArgument

	// ErrInvalidKey is a key that breaks the rules. It is an
	// [ErrInvalidArgument] too.
	ErrInvalidKey = keys.ErrInvalidKey

	// ErrTooLarge is a value past the store's limit. It is [store.ErrTooLarge].
	ErrTooLarge = store.ErrTooLarge

	// ErrStore is a failure of the store. The store's own error is wrapped too.
	ErrStore = engine.ErrStore
)
