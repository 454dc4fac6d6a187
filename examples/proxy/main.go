// Proxy is a caching reverse proxy: Larder's middleware around
// [httputil.ReverseProxy].
//
//	go run ./examples/proxy -origin http://127.0.0.1:3000
//
// The default policy, rfc9111, shares responses across cookies and replays
// Set-Cookie, as RFC 9111 allows. It suits an origin that marks every personal
// response private or no-store. For any other, use -policy default, under which
// a request with a cookie shares only what is marked public.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"

	"github.com/larder-go/larder/examples/internal/serve"
	"github.com/larder-go/larder/middleware"
	"github.com/larder-go/larder/store"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "`host:port` to listen on")
	origin := flag.String("origin", "", "`URL` of the server to cache (required)")
	policy := flag.String("policy", "rfc9111", "rfc9111, which shares responses across cookies, or default")
	flag.Parse()
	serve.Main(func(ctx context.Context) error { return run(ctx, *addr, *origin, *policy, os.Stdout) })
}

var policies = map[string]middleware.Policy{"rfc9111": middleware.RFC9111(), "default": {}}

// run serves until ctx ends.
func run(ctx context.Context, addr, origin, policyName string, out io.Writer) error {
	target, err := url.Parse(origin)
	if err != nil || target.Host == "" || target.Scheme != "http" && target.Scheme != "https" {
		return errors.New("-origin must be a URL such as http://127.0.0.1:3000")
	}
	policy, ok := policies[policyName]
	if !ok {
		return fmt.Errorf("-policy is %q, want rfc9111 or default", policyName)
	}

	st, err := store.NewMemory(store.MemoryConfig{})
	if err != nil {
		return err
	}
	defer st.Close()
	hc, err := middleware.New(st, middleware.Config{})
	if err != nil {
		return err
	}
	defer hc.Close()

	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.DisableCompression = true // the client chooses the encoding
	defer transport.CloseIdleConnections()
	proxy := &httputil.ReverseProxy{Transport: transport, Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }}
	return serve.Until(ctx, addr, hc.With(policy)(proxy), out, "")
}
