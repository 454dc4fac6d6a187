package main

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/larder-go/larder/middleware"
	"github.com/larder-go/larder/store"
)

const (
	contentType = "text/plain; charset=utf-8"
	etag        = `"v1"`
	pathPrefix  = "/items/"
	bareName    = "bare handler"
)

func pagePath(i int) string { return pathPrefix + strconv.Itoa(i) }

// page describes a request and its response.
type page struct {
	size         int
	cacheControl string // the default is an hour's lifetime
	vary         string
	noETag       bool // another header takes its place
	request      http.Header
}

// bare returns the handler that Larder is measured against. It sets four
// headers, and Vary if the page has one, and writes a ready slice.
func (p page) bare() http.Handler {
	send, body := p.sender(), value(0, p.size)
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { send(w, body) })
}

// origin is like bare, but has a body for each path.
func (p page) origin() http.Handler {
	send := p.sender()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		i, err := strconv.Atoi(strings.TrimPrefix(r.URL.Path, pathPrefix))
		if err != nil {
			http.NotFound(w, r)
			return
		}
		send(w, value(i, p.size))
	})
}

func (p page) sender() func(http.ResponseWriter, []byte) {
	length, cacheControl, vary := strconv.Itoa(p.size), cmp.Or(p.cacheControl, "max-age=3600"), p.vary
	fourth := "Etag"
	if p.noETag {
		fourth = "X-Version"
	}
	return func(w http.ResponseWriter, body []byte) {
		h := w.Header()
		h.Set("Content-Type", contentType)
		h.Set("Content-Length", length)
		h.Set("Cache-Control", cacheControl)
		h.Set(fourth, etag)
		if vary != "" {
			h.Set("Vary", vary)
		}
		_, _ = w.Write(body) // the client checks what arrives
	}
}

func counted(calls *atomic.Int64, h http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		calls.Add(1)
		h.ServeHTTP(w, r)
	})
}

func (e *env) httpCache(st store.Store) *middleware.Cache {
	hc := must(middleware.New(st, middleware.Config{}))
	e.cleanup(func() { _ = hc.Close() })
	return hc
}

// requests asks h for the first n paths in a cycle.
func (p page) requests(name string, h http.Handler, n int) job {
	paths := names(pagePath, 0, n)
	return job{name: name, worker: func() op {
		c := newClient(p.request)
		if n == 1 { // spares the bare handler's time a division
			path, body := paths[0], value(0, p.size)
			return func(_ int, thorough bool) error { return c.get(h, path, body, thorough) }
		}
		return func(i int, thorough bool) error {
			i %= n
			return c.get(h, paths[i], value(i, p.size), thorough)
		}
	}}
}

// hits is requests for n pages that wrap has cached.
func (p page) hits(wrap func(http.Handler) http.Handler, n int) job {
	calls := new(atomic.Int64)
	j := p.requests(larder, wrap(counted(calls, p.origin())), n)
	check(repeat(j.worker(), 0, n, true))
	check(wantCalls(calls.Load(), n))
	j.source, j.warm = calls, 3*n
	return j
}
