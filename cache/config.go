package cache

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"reflect"
	"time"

	"github.com/larder-go/larder/internal/engine"
	"github.com/larder-go/larder/store"
)

// Config configures a [Cache]. The zero value works.
type Config struct {
	// Namespace separates this cache from others on the store: keys, tags and
	// Clear act within it. It is any text of up to 1,024 bytes. The default, the
	// empty name, is a namespace like any other.
	Namespace string

	// DefaultTTL is the lifetime of entries that are given none. The default, 0,
	// means that they do not expire.
	DefaultTTL time.Duration

	// Types lists your own types that values may hold inside interfaces, such as
	// reflect.TypeFor[Circle](). Go's basic types need no listing.
	Types []reflect.Type

	// Logger receives failures of the store and unreadable entries, each kind at
	// most once in ten seconds. The default is [slog.Default].
	Logger *slog.Logger

	// Hook, if set, is told of every [Event]. It runs in the way of the call, so
	// it must be quick and safe for concurrent use, and must not call the cache.
	Hook func(context.Context, Event)
}

// New returns a cache of V on st, which keeps values exactly. It refuses a type
// for which that is impossible, and names the field at fault.
func New[V any](st store.Store, config Config) (*Cache[V], error) {
	format, err := exactFormat[V](config.Types)
	if err != nil {
		return nil, fmt.Errorf("cache: %w: %w", ErrInvalidArgument, err)
	}
	return newCache(st, format, config)
}

// NewWithCodec is [New] with another encoding of values. Hits are as exact as
// that codec makes them.
func NewWithCodec[V any](st store.Store, codec Codec[V], config Config) (*Cache[V], error) {
	if codec == nil {
		return nil, fmt.Errorf("cache: %w: codec is nil", ErrInvalidArgument)
	}
	if len(config.Types) > 0 {
		return nil, fmt.Errorf("cache: %w: Config.Types is for the default codec", ErrInvalidArgument)
	}
	return newCache(st, pluggedFormat(codec), config)
}

func newCache[V any](st store.Store, format engine.Format[V], config Config) (*Cache[V], error) {
	err := cmp.Or(
		engine.CheckStore(st),
		engine.CheckNamespace("Config.Namespace", config.Namespace),
		engine.CheckNotNegative("Config.DefaultTTL", config.DefaultTTL),
	)
	if err != nil {
		return nil, fmt.Errorf("cache: %w", err)
	}
	reporter := &engine.Reporter{Source: "cache", Namespace: config.Namespace, Logger: config.Logger, Hook: engine.Hook(config.Hook)}
	return (*Cache[V])(engine.New(st, format, config.DefaultTTL, reporter)), nil
}

// Option changes how one write is stored.
type Option struct {
	ttl    time.Duration
	hasTTL bool
	tags   []string
}

// TTL gives the entry a lifetime in place of [Config.DefaultTTL]. If it is zero
// or negative, the write deletes the key.
func TTL(ttl time.Duration) Option { return Option{ttl: ttl, hasTTL: true} }

// Tags adds tags to the entry, for [Cache.InvalidateTags]. A tag is any text of
// 1 to 1,024 bytes, and an entry may have 256.
func Tags(tags ...string) Option { return Option{tags: tags} }
