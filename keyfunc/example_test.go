package keyfunc_test

import (
	"fmt"
	"log"
	"net/http/httptest"

	"github.com/larder-go/larder/keyfunc"
)

func ExampleOf() {
	for _, v := range []any{42, "user-7", "a/b"} {
		key, err := keyfunc.Of(v)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(key)
	}
	// Output:
	// 42
	// _.e.user__7
	// _.h.hDLVKndcChFngcbXjloLkLe5mIwnHvxn
}

func ExampleOf_struct() {
	type Search struct {
		Text    string
		Page    int
		TraceID string `larder:"-"`
	}
	first, _ := keyfunc.Of(Search{Text: "boots", Page: 1, TraceID: "a"})
	again, _ := keyfunc.Of(Search{Text: "boots", Page: 1, TraceID: "b"})
	second, _ := keyfunc.Of(Search{Text: "boots", Page: 2})
	fmt.Println(first == again, first == second)
	// Output: true false
}

func ExampleNew() {
	key, err := keyfunc.New(keyfunc.Config{IgnoreParams: []string{"utm_*"}, SortParams: true})
	if err != nil {
		log.Fatal(err)
	}
	a := httptest.NewRequest("GET", "/items?page=2&size=10", nil)
	b := httptest.NewRequest("GET", "/items?size=10&utm_source=mail&page=2", nil)
	fmt.Println(key(a) == key(b), keyfunc.Default(a) == keyfunc.Default(b))
	// Output: true false
}
