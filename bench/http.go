package main

import (
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/go-chi/chi/v5"

	"github.com/larder-go/larder/middleware"
)

func httpGroup() group {
	hot := func(size int) []target { return []target{ratioAtMost(2.4), allocsAtMost(3), noCopy(size)} }
	small := page{size: 4 * kib}
	tagged := middleware.Policy{Tags: []string{"items", "shop", "price.list"}}
	skipped := middleware.Policy{Skip: func(*http.Request) bool { return true }}
	return group{
		title: "HTTP in process",
		about: "Time for a request, against a handler that sets four headers and writes a ready slice. " +
			"Bodies are 4 KiB unless the name says otherwise. `nested` passes a router's layer and then a route's own, " +
			"and `chi` does so on a chi router, which the bare handler then has too.",
		measures: []measure{
			{name: "http/hit-4k", targets: hot(small.size), sides: httpHit(small, middleware.Policy{})},
			{name: "http/hit-64k", targets: hot(64 * kib), sides: httpHit(page{size: 64 * kib}, middleware.Policy{})},
			{name: "http/hit-browser", targets: hot(small.size), sides: httpHit(page{size: small.size, request: browserHeader()}, middleware.Policy{})},
			{name: "http/hit-vary", sides: httpHit(page{
				size: small.size, vary: "Accept-Encoding", request: http.Header{"Accept-Encoding": {"gzip, deflate, br, zstd"}},
			}, middleware.Policy{})},
			{name: "http/hit-tags", sides: httpHit(small, tagged)},
			{name: "http/hit-nested", sides: nestedHit(small)},
			{name: "http/hit-chi", sides: chiHit(small)},
			{name: "http/miss-stored", targets: []target{ratioAtMost(50)}, sides: storedMiss(small)},
			{name: "http/miss-made-etag", targets: []target{ratioAtMost(50)}, sides: storedMiss(page{size: small.size, noETag: true})},
			{name: "http/bypass-skip", targets: []target{ratioAtMost(2.5)}, sides: bypass(small, skipped)},
			{name: "http/bypass-cookie", targets: []target{ratioAtMost(2.5)}, sides: bypass(page{size: small.size, request: http.Header{"Cookie": {"session=1"}}}, middleware.Policy{})},
			{name: "http/bypass-no-store", targets: []target{ratioAtMost(2.5)}, sides: bypass(page{size: small.size, cacheControl: "no-store"}, middleware.Policy{})},
		},
	}
}

func httpHit(p page, policy middleware.Policy) func(*env) []side {
	return func(e *env) []side {
		hc := e.httpCache(e.memory(defaultBytes))
		return e.timed(p.hits(hc.With(policy), 1), p.requests(bareName, p.bare(), 1))
	}
}

func nestedHit(p page) func(*env) []side {
	return func(e *env) []side {
		hc := e.httpCache(e.memory(defaultBytes))
		twice := func(h http.Handler) http.Handler { return hc.Handler(hc.TTL(lifetime)(h)) }
		return e.timed(p.hits(twice, 1), p.requests(bareName, p.bare(), 1))
	}
}

func chiHit(p page) func(*env) []side {
	return func(e *env) []side {
		const pattern = pathPrefix + "{id}"
		hc := e.httpCache(e.memory(defaultBytes))
		cached := func(h http.Handler) http.Handler {
			r := chi.NewRouter()
			r.Use(hc.Handler)
			r.With(hc.TTL(lifetime)).Method(http.MethodGet, pattern, h)
			return r
		}
		bare := chi.NewRouter()
		bare.Method(http.MethodGet, pattern, p.bare())
		return e.timed(p.hits(cached, 1), p.requests(bareName+" on chi", bare, 1))
	}
}

// bypass counts calls on both sides, so that both pay for the counting.
func bypass(p page, policy middleware.Policy) func(*env) []side {
	return func(e *env) []side {
		calls := new(atomic.Int64)
		h := counted(calls, p.bare())
		passed := p.requests(larder, e.httpCache(e.memory(defaultBytes)).With(policy)(h), 1)
		bare := p.requests(bareName, h, 1)
		passed.source, passed.callsPerOp = calls, 1
		bare.source, bare.callsPerOp = calls, 1
		return e.timed(passed, bare)
	}
}

// storedMiss asks a full store for URLs that it has never seen. The store is
// small enough for a turn to include its share of garbage collection.
func storedMiss(p page) func(*env) []side {
	return func(e *env) []side {
		maxBytes := e.size(64*mib, 8*mib)
		st := e.memory(maxBytes)
		hc, calls := e.httpCache(st), new(atomic.Int64)
		h := hc.Handler(counted(calls, p.origin()))
		paths := &unique{name: pagePath}
		misses := job{
			name: larder, source: calls, callsPerOp: 1, warm: 2 * maxBytes / p.size, prepare: paths.prepare,
			worker: func() op {
				c := newClient(nil)
				return func(i int, thorough bool) error {
					err := c.get(h, paths.at(i), value(i, p.size), thorough)
					if err == nil && thorough && i%thoroughOps == 0 { // a hit, or else one call too many
						err = c.get(h, paths.at(i), value(i, p.size), true)
					}
					return err
				}
			},
			verify: func() error {
				if st.Stats().Evictions == 0 {
					return errNotFull
				}
				for reason, n := range hc.Stats().NotStored {
					if n > 0 {
						return fmt.Errorf("%d responses were not stored: %s", n, reason)
					}
				}
				return nil
			},
		}
		return e.timed(misses, p.requests(bareName, p.bare(), 1))
	}
}

var errNotFull = errors.New("the store did not fill up")
