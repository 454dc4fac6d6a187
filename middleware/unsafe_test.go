package middleware_test

import (
	"context"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/larder-go/larder/middleware"
)

func TestOnlyASuccessfulUnsafeRequestInvalidatesItsURL(t *testing.T) {
	for method, unsafe := range map[string]bool{
		"POST": true, "PUT": true, "PATCH": true, "DELETE": true, "UNKNOWN": true, "OPTIONS": false, "TRACE": false, "QUERY": false,
	} {
		for status, success := range map[int]bool{200: true, 204: true, 303: true, 401: false, 500: false} {
			hc := newCache(t, middleware.Config{})
			h := hc.TTL(time.Minute)(versions())
			get(h, "/item")
			get(h, "/other")
			assert.Equal(t, status, send(hc.Handler(answering(status)), method, "/item", "Authorization: ann").status)
			assert.Equal(t, unsafe && success, !get(h, "/item").isHit(), "%s answered by %d", method, status)
			assert.True(t, get(h, "/other").isHit())
		}
	}
}

func TestAWriteInvalidatesItsLocationsOnItsOwnHostOnly(t *testing.T) {
	for _, name := range []string{"Location", "Content-Location"} {
		hc := newCache(t, middleware.Config{})
		h := hc.TTL(time.Minute)(versions())
		get(h, "/items/1")
		get(h, "http://other.test/items/1")
		send(hc.Handler(answering(201, name+": 1", name+": http://other.test/items/1")), http.MethodPost, "/items/")
		assert.False(t, get(h, "/items/1").isHit())
		assert.True(t, get(h, "http://other.test/items/1").isHit())
	}
}

func TestAWriteInvalidatesBeforeItIsAnsweredAndAgainWhenItEnds(t *testing.T) {
	hc := newCache(t, middleware.Config{})
	h := hc.TTL(time.Minute)(versions())
	get(h, "/item")
	send(hc.Handler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusAccepted)
		assert.Equal(t, "v2", get(h, "/item").body)
	})), http.MethodPut, "/item")
	assert.Equal(t, "v3", get(h, "/item").body)
}

func TestAWriteInvalidatesHoweverItEnds(t *testing.T) {
	for name, end := range map[string]func(*http.Request, context.CancelFunc){
		"its client leaves":   func(_ *http.Request, leave context.CancelFunc) { leave() },
		"it panics":           func(*http.Request, context.CancelFunc) { panic("boom") },
		"it rewrites the URL": func(r *http.Request, _ context.CancelFunc) { r.URL.Path = "/elsewhere" },
	} {
		hc := newCache(t, middleware.Config{})
		h := hc.TTL(time.Minute)(versions())
		get(h, "/item")
		func() {
			ctx, leave := context.WithCancel(t.Context())
			defer leave()
			defer func() { _ = recover() }()
			write := hc.Handler(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { end(r, leave) }))
			record(write, newRequest(http.MethodPut, "/item", nil).WithContext(ctx))
		}()
		assert.Equal(t, "v2", get(h, "/item").body, name)
	}
}
