// Package keyfunc derives cache keys from arguments and from HTTP requests.
//
//	key, err := keyfunc.Of(Search{Text: "a/b", Page: 2})
//	err = results.Set(ctx, key, found)
//
//	byLanguage, err := keyfunc.New(keyfunc.Config{
//		Headers:      []string{"Accept-Language"},
//		IgnoreParams: []string{"utm_*"},
//	})
//	key = byLanguage(r)
//
// Every key is 1 to 64 characters of A-Z a-z 0-9 _ and dot, whatever it was
// derived from, and is the same in every process and on every architecture.
// All functions are safe for concurrent use.
package keyfunc
