package middleware_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/larder-go/larder/middleware"
	"github.com/larder-go/larder/store"
)

// On a router, Handler follows what each response says of itself. A route can
// have a policy of its own besides.
func ExampleCache_Handler() {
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

	r := chi.NewRouter()
	r.Use(hc.Handler)
	r.Get("/logo", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Cache-Control", "max-age=3600") })
	r.Get("/clock", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, time.Now()) })
	r.With(hc.TTL(time.Minute)).Get("/items", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "jam") })

	for _, path := range []string{"/logo", "/clock", "/items"} {
		w := httptest.NewRecorder()
		r.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
		fmt.Println(path, w.Header().Get("Cache-Status"))
	}
	// Output:
	// /logo Larder; fwd=uri-miss; stored
	// /clock Larder; fwd=uri-miss; detail=no-lifetime
	// /items Larder; fwd=uri-miss; stored
}
