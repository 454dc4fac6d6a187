package middleware_test

import (
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/http/httputil"
	"net/textproto"
	"net/url"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/larder-go/larder/middleware"
)

// rfcProxy starts a caching proxy for origin, and returns a function that asks it.
func rfcProxy(t *testing.T, origin http.HandlerFunc) func(*httptrace.ClientTrace) rfcReply {
	t.Helper()
	back := httptest.NewServer(origin)
	t.Cleanup(back.Close)
	target, err := url.Parse(back.URL)
	require.NoError(t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.Transport, proxy.ErrorLog = back.Client().Transport, log.New(io.Discard, "", 0)
	front := httptest.NewServer(rfcCache(t).With(middleware.RFC9111())(proxy))
	t.Cleanup(front.Close)

	return func(trace *httptrace.ClientTrace) rfcReply {
		r, err := http.NewRequestWithContext(httptrace.WithClientTrace(t.Context(), trace), http.MethodGet, front.URL, nil)
		require.NoError(t, err)
		response, err := front.Client().Do(r)
		require.NoError(t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		return rfcReply{Header: response.Header, code: response.StatusCode, body: string(body)}
	}
}

func TestInterimResponsesPassThroughAProxyAndAreNotStored(t *testing.T) {
	received := make(chan struct{}, 1)
	get := rfcProxy(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Link", "</a.css>; rel=preload")
		w.Header().Set("Cache-Control", "no-store")
		w.WriteHeader(http.StatusEarlyHints)
		select {
		case <-received: // so the proxy cannot have held it back
		case <-r.Context().Done():
		}
		w.Header().Del("Link")
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = io.WriteString(w, "final")
	})
	var links []string
	trace := &httptrace.ClientTrace{Got1xxResponse: func(_ int, h textproto.MIMEHeader) error {
		links = append(links, h.Get("Link"))
		received <- struct{}{}
		return nil
	}}
	for _, label := range []string{"stored", "hit"} {
		r := get(trace)
		assert.Contains(t, r.Get("Cache-Status"), label)
		assert.Equal(t, "final", r.body)
		assert.Empty(t, r.Get("Link"))
	}
	assert.Equal(t, []string{"</a.css>; rel=preload"}, links)
}

func TestAProxyStoresAResponseOfUnknownLength(t *testing.T) {
	get := rfcProxy(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = io.WriteString(w, "one, ")
		w.(http.Flusher).Flush()
		_, _ = io.WriteString(w, "two")
	})
	for _, label := range []string{"flushed", "hit"} {
		r := get(&httptrace.ClientTrace{})
		assert.Contains(t, r.Get("Cache-Status"), label)
		assert.Equal(t, "one, two", r.body)
	}
}

func TestAProxyServesStaleWhenTheOriginHangsUp(t *testing.T) {
	var down atomic.Bool
	get := rfcProxy(t, func(w http.ResponseWriter, _ *http.Request) {
		if down.Swap(true) {
			panic(http.ErrAbortHandler)
		}
		w.Header().Set("Cache-Control", "max-age=60")
		w.Header().Set("Age", "61")
		_, _ = io.WriteString(w, "old")
	})
	get(&httptrace.ClientTrace{})
	r := get(&httptrace.ClientTrace{})
	assert.Equal(t, "old", r.body)
	assert.Contains(t, r.Get("Cache-Status"), "fwd-status=502")
}
