package middleware_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/larder-go/larder/middleware"
	"github.com/larder-go/larder/store"
)

func ExampleCache_Purge() {
	st, err := store.NewMemory(store.MemoryConfig{})
	if err != nil {
		panic(err)
	}
	defer st.Close()
	hc, err := middleware.New(st, middleware.Config{})
	if err != nil {
		panic(err)
	}
	defer hc.Close()

	price := 3
	h := hc.With(middleware.Policy{TTL: time.Hour, Tags: []string{"prices"}})(
		http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, price) }))
	show := func(when string) {
		w := httptest.NewRecorder()
		h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "http://shop.test/jam", nil))
		fmt.Println(when, w.Body)
	}
	ctx := context.Background()

	show("at first:")
	price = 4
	show("still cached:")
	if err := hc.Purge(ctx, "http://shop.test/jam"); err != nil {
		panic(err)
	}
	show("purged by URL:")
	price = 5
	if err := hc.InvalidateTags(ctx, "prices"); err != nil {
		panic(err)
	}
	show("purged by tag:")
	// Output:
	// at first: 3
	// still cached: 3
	// purged by URL: 4
	// purged by tag: 5
}
