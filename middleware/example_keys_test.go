package middleware_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/larder-go/larder/keyfunc"
	"github.com/larder-go/larder/middleware"
	"github.com/larder-go/larder/store"
)

func ExamplePolicy_key() {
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

	key, err := keyfunc.New(keyfunc.Config{IgnoreParams: []string{"utm_*"}})
	if err != nil {
		panic(err)
	}
	h := hc.With(middleware.Policy{TTL: time.Minute, Key: key})(
		http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { fmt.Println("loading page", r.FormValue("page")) }))

	for _, target := range []string{"/items?page=1", "/items?page=1&utm_source=mail", "/items?page=2"} {
		h.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, target, nil))
	}
	// Output:
	// loading page 1
	// loading page 2
}
