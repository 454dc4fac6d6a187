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

// Authentication runs in front of the cache, and User passes on its result.
func ExamplePolicy_perUser() {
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

	type userKey struct{}
	user := func(r *http.Request) string {
		name, _ := r.Context().Value(userKey{}).(string)
		return name
	}
	basket := hc.With(middleware.Policy{TTL: time.Minute, User: user})(
		http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			fmt.Println("loading for", user(r))
			w.Header().Set("Cache-Control", "private")
			fmt.Fprintf(w, "%s's basket", user(r))
		}))

	for _, name := range []string{"ann", "bob", "ann"} {
		authenticated := context.WithValue(context.Background(), userKey{}, name)
		w := httptest.NewRecorder()
		basket.ServeHTTP(w, httptest.NewRequestWithContext(authenticated, http.MethodGet, "/basket", nil))
		fmt.Println(w.Body)
	}
	// Output:
	// loading for ann
	// ann's basket
	// loading for bob
	// bob's basket
	// ann's basket
}
