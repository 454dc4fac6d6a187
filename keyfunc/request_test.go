package keyfunc_test

import (
	"bufio"
	"crypto/tls"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/larder-go/larder/internal/keys"
	"github.com/larder-go/larder/keyfunc"
)

// request parses a target and header lines, one to a line, as a server would.
func request(t *testing.T, text string) *http.Request {
	t.Helper()
	target, headers, _ := strings.Cut(text, "\n")
	if !strings.Contains(headers, "Host: other") {
		headers = "Host: shop.test\n" + headers
	}
	r, err := http.ReadRequest(bufio.NewReader(strings.NewReader("GET " + target + " HTTP/1.1\n" + headers + "\n\n")))
	require.NoError(t, err)
	return r
}

func newFunc(t *testing.T, cfg keyfunc.Config) keyfunc.Func {
	t.Helper()
	f, err := keyfunc.New(cfg)
	require.NoError(t, err)
	return f
}

// partition checks that requests share a key if and only if they share a group.
func partition(t *testing.T, f keyfunc.Func, groups [][]string) {
	t.Helper()
	owners := map[string]string{}
	for _, group := range groups {
		key := f(request(t, group[0]))
		assert.Regexp(t, portable, key)
		assert.Empty(t, owners[key], "shares a key with %.80q", group[0])
		owners[key] = group[0]
		for _, other := range group[1:] {
			assert.Equal(t, key, f(request(t, other)), "%q and %q", group[0], other)
		}
	}
}

func TestDefault(t *testing.T) {
	groups := [][]string{
		{"/", "http://SHOP.test/", "https://shop.test/", "/\nX-Forwarded-Proto: https\nForwarded: host=a"},
		{"/\nHost: other"}, {"/\nHost: other:81"}, {"/?"}, {"http:a"}, {"http:b"},
		{"/a/b"}, {"/a%2Fb"}, {"/A/b"}, {"/a/b/é"}, {"/a%2Fb/é"}, {"/a?b"}, {"/a%3Fb"}, {"/ab"},
		{"/?a=1;b=2"}, {"/?a=9;b=8"}, {"/?s=a&s=b"}, {"/?s=b&s=a"}, {"/?a=%zz"}, {"/?a=%yy"},
		{"/" + strings.Repeat("a", 5000)},
	}
	zero := newFunc(t, keyfunc.Config{})
	partition(t, keyfunc.Default, groups)
	for _, group := range groups {
		r := request(t, group[0])
		plain := keyfunc.Default(r)
		assert.Equal(t, plain, zero(r))
		r.TLS = &tls.ConnectionState{}
		assert.NotEqual(t, plain, keyfunc.Default(r))
		assert.Equal(t, keyfunc.Default(r), zero(r))
	}
}

func TestHeaders(t *testing.T) {
	f := newFunc(t, keyfunc.Config{Headers: []string{"x-a", "X-B"}})
	partition(t, f, [][]string{
		{"/", "/\nX-C: 1"}, {"/\nX-A:"}, {"/\nX-A: 1", "/\nx-a: 1"}, {"/\nX-B: 1"},
		{"/\nX-A: 1\nX-A: 2"}, {"/\nX-A: 2\nX-A: 1"}, {"/\nX-A: 12"}, {"/\nX-A: 1\nX-B: 2"},
	})
	r := request(t, "/\nX-A: 1")
	assert.Equal(t, f(r), newFunc(t, keyfunc.Config{Headers: []string{"x-b", "X-A", "x-a"}})(r))
}

func TestCookies(t *testing.T) {
	partition(t, newFunc(t, keyfunc.Config{Cookies: []string{"a", "b"}}), [][]string{
		{"/", "/\nCookie: A=1; aa=1; c=a"}, {"/\nCookie: a"}, {"/\nCookie: a="},
		{"/\nCookie: a=1", "/\nCookie: c=2;  a=1 ;"}, {"/\nCookie: b=1"}, {"/\nCookie: a =1"},
		{"/\nCookie: a=1; a=2", "/\nCookie: a=1\nCookie: a=2"}, {"/\nCookie: a=2; a=1"},
		{"/\nCookie: a=1; b=2", "/\nCookie: b=2; a=1"},
		{"/\nCookie: a=\"1\""}, {"/\nCookie: a=é"}, {"/\nCookie: a=x\\y"},
		{"/\nCookie: a=1" + strings.Repeat("; c=1", 3000)},
	})
}

func TestIgnoreParams(t *testing.T) {
	partition(t, newFunc(t, keyfunc.Config{IgnoreParams: []string{"utm_*", "ref"}}), [][]string{
		{"/", "/?ref", "/?utm_a=1&ref=%zz", "/?utm%5Fa=1"}, {"/?refs=1"}, {"/?REF=1"}, {"/?utm_%zz=1"},
		{"/?a=1&b=2", "/?utm_a=x&a=1&ref=y&b=2"}, {"/?b=2&a=1"}, {"/?utm_a=1;b=2"}, {"/?utm_a=1;b=3"},
		{"/?a=1&b=2" + strings.Repeat("&ref", 10000)},
	})
}

func TestSortParams(t *testing.T) {
	partition(t, newFunc(t, keyfunc.Config{SortParams: true}), [][]string{
		{"/?a=1&b=2", "/?b=2&a=1"}, {"/?s=b&s=a&t", "/?s=b&t&s=a"}, {"/?s=a&s=b&t"},
		{"/?a=1&%61=2"}, {"/?%61=2&a=1"}, {"/?a=1&b=1;a=2"}, {"/?b=1;a=2&a=1"},
	})
}

func TestTrustForwarded(t *testing.T) {
	partition(t, newFunc(t, keyfunc.Config{TrustForwarded: true}), [][]string{
		{"/", "/\nX-Forwarded-For: 192.0.2.1"}, {"/\nHost: other"},
		{"/\nX-Forwarded-Proto: https"}, {"/\nX-Forwarded-Host: https"}, {"/\nX-Forwarded-Host: b"},
		{"/\nForwarded: host=a", "/\nForwarded: for=192.0.2.1;host=a", "/\nForwarded: For=\"[::1]:1\"; by=x; host=a"},
		{"/\nForwarded: host=b"}, {"/\nForwarded: host=a;proto=https"}, {"/\nForwarded: host=a,proto=https"},
		{"/\nForwarded: for=x,host=a"}, {"/\nForwarded: for=\"x;host=a;by=\""}, {"/\nForwarded: for=x host=a"},
	})
}

func TestNewNamesTheBadField(t *testing.T) {
	for want, cfg := range map[string]keyfunc.Config{
		"Headers[0]":      {Headers: []string{""}},
		"Headers[1]":      {Headers: []string{"A", "B:"}},
		"Cookies[0]":      {Cookies: []string{"a=b"}},
		"IgnoreParams[0]": {IgnoreParams: []string{"*_id"}},
		"IgnoreParams[1]": {IgnoreParams: []string{"*", ""}},
	} {
		_, err := keyfunc.New(cfg)
		assert.ErrorIs(t, err, keys.ErrInvalidArgument)
		assert.ErrorContains(t, err, "Config."+want)
	}
}

func TestRequestsNeverCollide(t *testing.T) {
	pieces := []string{"a", "/", "%2F", "%2f", "%61", "?", "%3F", "&", ";", "=", "é", "%C3%A9", "%01"}
	rng := rand.New(rand.NewPCG(1, 2))
	seen := map[string]string{}
	for range 10000 {
		target := "/"
		for range rng.IntN(6) {
			target += pieces[rng.IntN(len(pieces))]
		}
		key := keyfunc.Default(request(t, target))
		require.Regexp(t, portable, key)
		if other, taken := seen[key]; taken {
			require.Equal(t, other, target)
		}
		seen[key] = target
	}
}

func TestRequestKeysAllocateOnlyTheKey(t *testing.T) {
	r := request(t, "/items?a=1&b=2\nAccept-Language: en\nCookie: a=1; b=2\nForwarded: for=x;proto=https")
	for _, f := range []keyfunc.Func{keyfunc.Default, newFunc(t, everything)} {
		assert.Equal(t, 1.0, testing.AllocsPerRun(100, func() { f(r) }))
	}
}

var everything = keyfunc.Config{
	Headers: []string{"Accept-Language"}, Cookies: []string{"a"}, IgnoreParams: []string{"utm_*"},
	SortParams: true, TrustForwarded: true,
}
