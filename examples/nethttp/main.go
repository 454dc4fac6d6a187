// Nethttp serves a product catalogue on [http.ServeMux], cached by Larder.
//
//	go run ./examples/nethttp
//
// The handlers, the loader and the cache object are in ../internal/shop.
package main

import (
	"context"
	"flag"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/larder-go/larder/examples/internal/serve"
	"github.com/larder-go/larder/examples/internal/shop"
	"github.com/larder-go/larder/middleware"
	"github.com/larder-go/larder/store"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "`host:port` to listen on")
	flag.Parse()
	serve.Main(func(ctx context.Context) error { return run(ctx, *addr, os.Stdout) })
}

func run(ctx context.Context, addr string, out io.Writer) error {
	st, err := store.NewMemory(store.MemoryConfig{})
	if err != nil {
		return err
	}
	defer st.Close()
	s, err := shop.New(st)
	if err != nil {
		return err
	}
	defer s.Close()

	hc := s.Pages
	list := hc.With(middleware.Policy{TTL: time.Minute, StaleWhileRevalidate: time.Hour, Tags: []string{shop.ListTag}})
	mux := http.NewServeMux()
	mux.Handle("GET /products", list(http.HandlerFunc(s.ListProducts)))
	mux.Handle("GET /products/{id}", hc.TTL(time.Minute)(http.HandlerFunc(s.GetProduct)))
	mux.HandleFunc("PUT /products/{id}", s.PutProduct)
	mux.HandleFunc("GET /carts/{name}", s.GetCart)
	mux.HandleFunc("PUT /carts/{name}", s.PutCart)

	// Around the whole mux, the cache sees the writes and purges their URLs.
	return serve.Until(ctx, addr, hc.Handler(mux), out, shop.Hints)
}
