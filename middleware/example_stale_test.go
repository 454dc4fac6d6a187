package middleware_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/larder-go/larder/middleware"
	"github.com/larder-go/larder/store"
)

func ExamplePolicy_staleIfError() {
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

	down := false
	h := hc.With(middleware.Policy{TTL: time.Millisecond, StaleIfError: time.Hour})(
		http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			if down {
				http.Error(w, "the database is down", http.StatusServiceUnavailable)
				return
			}
			fmt.Fprint(w, "jam, pickles")
		}))
	h.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/items", nil))

	down = true
	time.Sleep(2 * time.Millisecond) // past the lifetime
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/items", nil))
	fmt.Println(w.Code, w.Body)
	fmt.Println("stale:", hc.Stats().Stale)
	// Output:
	// 200 jam, pickles
	// stale: 1
}
