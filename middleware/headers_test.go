package middleware_test

import (
	"compress/flate"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	chimw "github.com/go-chi/chi/v5/middleware"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/larder-go/larder/middleware"
)

// preset is outer middleware that adds header lines before it calls next.
func preset(next http.Handler, lines ...string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		addLines(w.Header(), lines...)
		next.ServeHTTP(w, r)
	})
}

// forAMinute caches h in a Cache of its own.
func forAMinute(tb testing.TB, h http.Handler) http.Handler {
	tb.Helper()
	return newCache(tb, middleware.Config{}).TTL(time.Minute)(h)
}

func TestOnlyTheHandlersChangesToTheHeaderAreStored(t *testing.T) {
	overBoth(t, func(t *testing.T, p protocol) {
		cached := forAMinute(t, newSource(func(w http.ResponseWriter, _ *http.Request, run int) {
			w.Header().Set("X-Replaced", "inner")
			w.Header().Set("X-Pinned", "1")
			w.Header().Del("X-Removed")
			writeVersion(w, run, "X-Extended: inner", "X-New: inner", "Link: </inner>")
		}))
		s := p.serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			id := r.Header.Get("Id")
			for _, name := range []string{"X-Request-Id", "Access-Control-Allow-Origin", "X-Replaced", "X-Pinned", "X-Removed", "X-Extended"} {
				w.Header().Set(name, id)
			}
			if id != "1" {
				w.Header().Set("Link", "</outer>")
			}
			cached.ServeHTTP(w, r)
		}))

		for _, id := range []string{"1", "2", "3"} {
			res := s.get("/", "Id: "+id)
			links := []string{"</outer>", "</inner>"}
			if id == "1" {
				links = links[1:]
			}
			assert.Equal(t, "v1", res.body)
			for name, want := range map[string][]string{
				"X-Request-Id": {id}, "Access-Control-Allow-Origin": {id}, "X-Replaced": {"inner"}, "X-Pinned": {"1"},
				"X-Removed": nil, "X-Extended": {id, "inner"}, "X-New": {"inner"}, "Link": links,
			} {
				assert.Equal(t, want, res.header[name], "%s of request %s", name, id)
			}
		}
	})
}

func TestWhatOuterMiddlewareSetCountsInTheDecisionToStore(t *testing.T) {
	for line, why := range map[string]string{
		"Cache-Control: private":  "private",
		"Cache-Control: no-store": "no-store",
		"Set-Cookie: session=1":   "set-cookie",
		"Vary: *":                 "vary",
		"Content-Security-Policy: script-src 'nonce-abc'": "nonce",
	} {
		t.Run(why, func(t *testing.T) {
			overBoth(t, func(t *testing.T, p protocol) {
				s := p.serve(t, preset(forAMinute(t, newSource(func(w http.ResponseWriter, r *http.Request, run int) {
					if r.URL.Path == "/overwritten" {
						clear(w.Header())
						w.Header().Set("Cache-Control", "public, max-age=60")
					}
					writeVersion(w, run)
				})), line))
				for i, path := range []string{"/", "/", "/overwritten", "/overwritten"} {
					res := s.get(path)
					assert.Equal(t, why, res.detail())
					assert.Equal(t, "v"+strconv.Itoa(i+1), res.body)
				}
			})
		})
	}
}

func TestVaryOfOuterMiddlewareSelectsButIsNotStored(t *testing.T) {
	overBoth(t, func(t *testing.T, p protocol) {
		s := p.serve(t, preset(forAMinute(t, versions()), "Vary: Origin"))
		for range 2 {
			a, b := s.get("/", "Origin: http://a.test"), s.get("/", "Origin: http://b.test")
			assert.Equal(t, []string{"v1", "v2"}, []string{a.body, b.body})
			assert.Equal(t, []string{"Origin"}, a.header["Vary"])
		}
	})
}

func TestARequestThatOuterMiddlewareMarksPrivateReadsNoEntry(t *testing.T) {
	cached := forAMinute(t, versions())
	get(cached, "/")
	assert.Equal(t, "v2", get(preset(cached, "Cache-Control: private"), "/").body)
	assert.Equal(t, "v1", get(cached, "/").body)
}

func TestAPageWithANonceIsStoredOnlyIfThePolicySaysSo(t *testing.T) {
	overBoth(t, func(t *testing.T, p protocol) {
		for _, name := range []string{"Content-Security-Policy", "Content-Security-Policy-Report-Only"} {
			for _, store := range []bool{false, true} {
				policy := middleware.Policy{TTL: time.Minute, StoreNonces: store}
				s := p.serve(t, newCache(t, middleware.Config{}).With(policy)(versions(name+": default-src 'self'", name+": script-src 'Nonce-abc'")))
				s.get("/")
				assert.Equal(t, store, s.get("/").isHit(), name)
			}
		}
	})
}

var page = strings.Repeat("<p>Jam, pickles and preserves.</p>", 200)

func writePage(w http.ResponseWriter, _ *http.Request, _ int) {
	w.Header().Set("Content-Type", "text/html")
	fmt.Fprint(w, page)
}

func decoded(t *testing.T, res reply) string {
	t.Helper()
	var body io.Reader = strings.NewReader(res.body)
	switch res.header.Get("Content-Encoding") {
	case "gzip":
		var err error
		body, err = gzip.NewReader(body)
		require.NoError(t, err)
	case "deflate":
		body = flate.NewReader(body)
	}
	text, err := io.ReadAll(body)
	require.NoError(t, err)
	return string(text)
}

func getEncoded(s *site, encoding string) reply {
	if encoding == "" {
		return s.get("/")
	}
	return s.get("/", "Accept-Encoding: "+encoding)
}

func TestACompressorOutsideEncodesOneEntryForEachClient(t *testing.T) {
	overBoth(t, func(t *testing.T, p protocol) {
		for _, order := range [][]string{{"gzip", "", "deflate", "gzip"}, {"", "gzip", ""}} {
			src := newSource(writePage)
			s := p.serve(t, chimw.Compress(5)(forAMinute(t, src)))
			for _, encoding := range order {
				res := getEncoded(s, encoding)
				assert.Equal(t, encoding, res.header.Get("Content-Encoding"))
				assert.Equal(t, page, decoded(t, res))
				assert.Regexp(t, `^W/".+"$`, res.header.Get("Etag"))
			}
			assert.Equal(t, 1, src.runs())
		}
	})
}

func TestACompressorInsideRunsOnceForEachEncoding(t *testing.T) {
	overBoth(t, func(t *testing.T, p protocol) {
		for _, c := range []struct {
			order, announced []string
		}{
			{[]string{"gzip", "", "deflate"}, nil},
			{[]string{"", "gzip", "deflate"}, []string{"Vary: Accept-Encoding"}},
		} {
			src := newSource(writePage)
			s := p.serve(t, forAMinute(t, preset(chimw.Compress(5)(src), c.announced...)))
			for range 2 {
				for _, encoding := range c.order {
					res := getEncoded(s, encoding)
					assert.Equal(t, encoding, res.header.Get("Content-Encoding"), "in the order %q", c.order)
					assert.Equal(t, page, decoded(t, res))
				}
			}
			assert.Equal(t, len(c.order), src.runs())
		}
	})
}

// chi's compressor announces Vary only when it compresses.
func TestAPlainResponseWithoutVaryServesEveryEncoding(t *testing.T) {
	overBoth(t, func(t *testing.T, p protocol) {
		s := p.serve(t, forAMinute(t, chimw.Compress(5)(newSource(writePage))))
		for _, encoding := range []string{"", "gzip", "deflate"} {
			assert.Equal(t, page, decoded(t, getEncoded(s, encoding)))
		}
	})
}

func TestAnEncodedBodyIsNotServedToOtherClientsIfVaryIsForgotten(t *testing.T) {
	h := forAMinute(t, versions("Content-Encoding: br"))
	get(h, "/", "Accept-Encoding: br")
	assert.True(t, get(h, "/", "Accept-Encoding: br").isHit())
	assert.False(t, get(h, "/").isHit())
}

func TestEveryLineOfAFieldCountsInAnyLetterCase(t *testing.T) {
	overBoth(t, func(t *testing.T, p protocol) {
		serve := func(h http.Header) *site {
			return p.serve(t, forAMinute(t, newSource(func(w http.ResponseWriter, _ *http.Request, run int) {
				for name, lines := range h.Clone() {
					w.Header()[name] = lines
				}
				writeVersion(w, run)
			})))
		}
		for _, c := range []struct {
			header http.Header
			why    string
		}{
			{http.Header{"Cache-Control": {"max-age=60", "PRIVATE"}}, "private"},
			{http.Header{"Cache-Control": {"max-age=60"}, "cache-control": {"No-Store"}}, "no-store"},
			{http.Header{"Vary": {"Accept", "Origin, *"}}, "vary"},
			{http.Header{"Vary": {"Accept"}, "VARY": {"*"}}, "vary"},
			{http.Header{"set-cookie": {"a=b"}}, "set-cookie"},
		} {
			s := serve(c.header)
			assert.Equal(t, c.why, s.get("/").detail(), c.header)
			assert.Equal(t, "v2", s.get("/").body, c.header)
		}

		s := serve(http.Header{"Vary": {"x-a", "X-B"}, "vary": {"x-C"}})
		for range 2 {
			for i, line := range []string{"X-Other: 1", "X-A: 1", "X-B: 1", "X-C: 1"} {
				assert.Equal(t, fmt.Sprint("v", i+1), s.get("/", line).body)
			}
		}
	})
}

func TestLaterEditsOfSlicesAndBuffersDoNotReachHits(t *testing.T) {
	overBoth(t, func(t *testing.T, p protocol) {
		var edits atomic.Int64
		cached := forAMinute(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			values, buffer := []string{"a", "b"}, []byte("first ")
			w.Header()["X-List"], w.Header()["X-Next"] = values, []string{"next"}
			_, _ = w.Write(buffer)
			copy(buffer, "second")
			_, _ = w.Write(buffer)
			clear(buffer)
			values[0] = "edited"
		}))
		ended := make(chan struct{}, 1)
		s := p.serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			cached.ServeHTTP(w, r)
			for _, values := range w.Header() {
				values = values[:cap(values)]
				for i := range values {
					values[i] = "edited"
					edits.Add(1)
				}
			}
			ended <- struct{}{}
		}))
		for i := range 20 { // enough for the entry to turn hot
			res := s.get("/")
			<-ended
			assert.Equal(t, "first second", res.body)
			assert.Equal(t, []string{"a", "b"}, res.header["X-List"])
			assert.Equal(t, []string{"next"}, res.header["X-Next"])
			assert.Equal(t, i > 0, res.isHit(), res.label())
		}
		assert.Positive(t, edits.Load())
	})
}
