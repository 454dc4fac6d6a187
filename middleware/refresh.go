package middleware

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"runtime/debug"

	"github.com/go-chi/chi/v5"

	"github.com/larder-go/larder/internal/engine"
)

// refreshLater has the handler renew the stale response in the background, unless
// it is doing so or too many refreshes run. It reports false after Close.
func (x *exchange) refreshLater() bool {
	c := x.cache
	if c.refreshes.Closing().Err() != nil {
		return false
	}
	if x.r.Method == http.MethodHead {
		return true // it may have been routed to a handler that writes no body
	}
	l := c.latches.tryHold(x.queue(), x.purges())
	if l == nil {
		return true
	}
	if !c.refreshes.Start(c.config.MaxRefreshes) {
		l.release(news{verdict: lookAgain})
		return true
	}

	// Everything is copied now. Once the request ends, the server and chi reuse it.
	ctx, cancel := c.refreshes.Context(x.r.Context(), c.config.RefreshTimeout)
	if route := chi.RouteContext(ctx); route != nil {
		ctx = context.WithValue(ctx, chi.RouteCtxKey, route.Clone())
	}
	f := &fill{exchange: *x, latch: l, background: true}
	f.w, f.r = nobody(x.w.Header().Clone()), x.r.Clone(ctx)
	f.r.Body, f.body = http.NoBody, nil
	if x.hasContent {
		f.r.Body = io.NopCloser(bytes.NewReader(x.content))
	}
	for _, name := range []string{"If-None-Match", "If-Modified-Since", "Range", "If-Range"} {
		delete(f.r.Header, name)
	}
	f.conditional, f.ranged, f.directives = false, false, nil

	go func() {
		defer c.refreshes.Done()
		defer cancel()
		// This frees the key even if the handler never returns.
		defer context.AfterFunc(ctx, func() { l.release(news{verdict: lookAgain}) })()
		defer l.release(news{verdict: lookAgain})
		f.refresh()
	}()
	return true
}

func (f *fill) refresh() {
	c, ctx := f.cache, f.r.Context()
	defer func() {
		if p := recover(); p != nil && p != http.ErrAbortHandler { //nolint:errorlint // compared as net/http does
			c.reporter.Panicked(ctx, "background refresh panicked", debug.Stack())
		}
	}()
	turn := c.entries.NewTurn(engine.Longest)
	if !f.lease(f.latch, &turn) {
		return // another process is at it
	}
	if f.lookup(); !f.found.Fresh() {
		f.start(false)
	}
}

// nobody is the client of a background refresh.
type nobody http.Header

func (n nobody) Header() http.Header       { return http.Header(n) }
func (nobody) WriteHeader(int)             {}
func (nobody) Write(p []byte) (int, error) { return len(p), nil }
func (nobody) Flush()                      {}
