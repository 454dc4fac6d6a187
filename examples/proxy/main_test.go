package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// start runs the proxy in front of origin. stop returns what run did.
func start(t *testing.T, policy string, origin http.HandlerFunc) (url string, stop func() error) {
	t.Helper()
	server := httptest.NewServer(origin)
	t.Cleanup(server.Close)

	ctx, cancel := context.WithCancel(t.Context())
	in, out := io.Pipe()
	done := make(chan error, 1)
	go func() {
		err := run(ctx, "127.0.0.1:0", server.URL, policy, out)
		out.CloseWithError(err)
		done <- err
	}()
	stop = sync.OnceValue(func() error {
		cancel()
		return <-done
	})
	t.Cleanup(func() { assert.NoError(t, stop()) })

	line, err := bufio.NewReader(in).ReadString('\n')
	require.NoError(t, err)
	return strings.TrimSpace(strings.TrimPrefix(line, "listening on ")), stop
}

func get(t *testing.T, url, cookie string) *http.Response {
	t.Helper()
	r, err := http.NewRequest(http.MethodGet, url, nil)
	require.NoError(t, err)
	r.Close = true
	if cookie != "" {
		r.Header.Set("Cookie", cookie)
	}
	response, err := http.DefaultClient.Do(r)
	require.NoError(t, err)
	t.Cleanup(func() { response.Body.Close() })
	return response
}

func body(t *testing.T, response *http.Response) string {
	t.Helper()
	b, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return string(b)
}

func TestPolicyDecidesWhetherCookiesShare(t *testing.T) {
	for policy, withCookie := range map[string]string{"rfc9111": "/page 1", "default": "/page 2"} {
		t.Run(policy, func(t *testing.T) {
			var runs atomic.Int32
			url, _ := start(t, policy, func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Cache-Control", "max-age=3600")
				fmt.Fprint(w, r.URL.Path, " ", runs.Add(1))
			})
			assert.Equal(t, "/page 1", body(t, get(t, url+"/page", "")))
			assert.Equal(t, "/page 1", body(t, get(t, url+"/page", "")))
			assert.Equal(t, withCookie, body(t, get(t, url+"/page", "session=a")))
		})
	}
}

func TestShutdownFinishesRunningRequests(t *testing.T) {
	finish := make(chan struct{})
	url, stop := start(t, "rfc9111", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "begun, ")
		w.(http.Flusher).Flush()
		<-finish
		fmt.Fprint(w, "ended")
	})
	response := get(t, url, "")
	go func() {
		defer close(finish)
		for { // until the proxy has stopped listening
			conn, err := net.Dial("tcp", strings.TrimPrefix(url, "http://"))
			if err != nil {
				return
			}
			conn.Close()
		}
	}()
	require.NoError(t, stop())
	assert.Equal(t, "begun, ended", body(t, response))
}

func TestBadFlagsAreNamed(t *testing.T) {
	for _, c := range []struct{ addr, origin, policy, want string }{
		{"127.0.0.1:0", "", "rfc9111", "-origin"},
		{"127.0.0.1:0", "localhost:3000", "rfc9111", "-origin"},
		{"127.0.0.1:0", "ftp://origin.test", "rfc9111", "-origin"},
		{"127.0.0.1:0", "http://origin.test", "strict", "-policy"},
		{"127.0.0.1", "http://origin.test", "default", "missing port"},
	} {
		assert.ErrorContains(t, run(t.Context(), c.addr, c.origin, c.policy, io.Discard), c.want)
	}
}
