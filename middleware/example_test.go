package middleware_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/larder-go/larder/middleware"
	"github.com/larder-go/larder/store"
)

func Example() {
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

	list := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Println("asking the database")
		fmt.Fprint(w, "jam, pickles")
	})
	mux := http.NewServeMux()
	mux.Handle("GET /items", hc.TTL(time.Minute)(list))

	for range 3 {
		w := httptest.NewRecorder()
		mux.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/items", nil))
		fmt.Println(w.Body)
	}
	fmt.Println("hits:", hc.Stats().Hits)
	// Output:
	// asking the database
	// jam, pickles
	// jam, pickles
	// jam, pickles
	// hits: 2
}
