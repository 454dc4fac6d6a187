package middleware

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/internal/engine"
	"github.com/larder-go/larder/internal/httprules"
	"github.com/larder-go/larder/keyfunc"
)

// Config configures a [Cache], for all its routes. The zero value works.
type Config struct {
	// Namespace is where responses are kept in the store. Applications that share
	// a store need one each. The default is "larder.http".
	Namespace string

	// Key says which requests are the same. The default is [keyfunc.Default]. An
	// empty result skips the cache. Paths that differ in more than letter case,
	// dot segments and spare slashes never share an entry. With any Key but the
	// default, [Cache.Purge] takes a whole path.
	Key keyfunc.Func

	// Skip, if set, picks requests that go straight to the handler. Those with an
	// unsafe method still invalidate.
	Skip func(*http.Request) bool

	// CredentialHeaders names the request fields that identify a user, besides
	// Authorization, Cookie and X-Api-Key.
	CredentialHeaders []string

	// MaxBodyBytes is the largest body that is stored. A larger one is passed on
	// as it comes. The default is 2 MiB.
	MaxBodyBytes int

	// MaxBufferBytes bounds the bodies being recorded at one time. A response that
	// finds no room is passed on. The default is 64 MiB, or 4 times MaxBodyBytes
	// if that is more.
	MaxBufferBytes int64

	// MaxVariants bounds the responses kept for one key under Vary. Past it the
	// oldest is dropped. The default is 32.
	MaxVariants int

	// MaxWait is how long a request waits for another's run of the handler before
	// it runs the handler itself. The default is 10 seconds.
	MaxWait time.Duration

	// RefreshTimeout bounds a background refresh. The default is 30 seconds.
	RefreshTimeout time.Duration

	// MaxRefreshes bounds the background refreshes that run at once, counting
	// those that timed out and have not returned. Past it a stale response is
	// served without one. The default is 256.
	MaxRefreshes int

	// Logger receives failures of the store and of background refreshes, each kind
	// at most once in ten seconds. The default is [slog.Default].
	Logger *slog.Logger

	// Hook, if set, is told of every event, with the request's context. It runs in
	// the way of the request, so it must be quick, and safe for concurrent use.
	Hook func(context.Context, cache.Event)
}

func (c Config) withDefaults() (Config, error) {
	err := cmp.Or(
		engine.CheckNamespace("Config.Namespace", c.Namespace),
		engine.CheckNotNegative("Config.MaxBodyBytes", c.MaxBodyBytes),
		engine.CheckNotNegative("Config.MaxBufferBytes", c.MaxBufferBytes),
		engine.CheckNotNegative("Config.MaxVariants", c.MaxVariants),
		engine.CheckNotNegative("Config.MaxWait", c.MaxWait),
		engine.CheckNotNegative("Config.RefreshTimeout", c.RefreshTimeout),
		engine.CheckNotNegative("Config.MaxRefreshes", c.MaxRefreshes),
	)
	if err != nil {
		return c, err
	}
	names := []string{"Authorization", "X-Api-Key"}
	for _, name := range c.CredentialHeaders {
		if !httprules.IsFieldName(name) {
			return c, fmt.Errorf("%w: Config.CredentialHeaders has %q, which is not a field name", cache.ErrInvalidArgument, name)
		}
		names = append(names, http.CanonicalHeaderKey(name))
	}
	slices.Sort(names)
	c.CredentialHeaders = slices.Compact(names)
	c.Namespace = cmp.Or(c.Namespace, "larder.http")
	c.MaxBodyBytes = cmp.Or(c.MaxBodyBytes, 2<<20)
	c.MaxBufferBytes = cmp.Or(c.MaxBufferBytes, 4*max(16<<20, min(int64(c.MaxBodyBytes), 1<<60)))
	c.MaxVariants = cmp.Or(c.MaxVariants, 32)
	c.MaxWait = cmp.Or(c.MaxWait, 10*time.Second)
	c.RefreshTimeout = cmp.Or(c.RefreshTimeout, 30*time.Second)
	c.MaxRefreshes = cmp.Or(c.MaxRefreshes, 256)
	return c, nil
}
