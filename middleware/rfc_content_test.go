package middleware_test

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/larder-go/larder/middleware"
)

func (s *rfcSite) ask(method, content string, fields ...string) rfcReply {
	return s.send(httptest.NewRequest(method, "/", strings.NewReader(content)), fields...)
}

func TestRequestsWithContent(t *testing.T) {
	for method, other := range map[string]string{"QUERY": "POST", "POST": "QUERY"} {
		on := middleware.Policy{TTL: time.Minute, StaleWhileRevalidate: time.Minute, Methods: []string{"QUERY", "POST"}, MaxContentBytes: 8}

		rfcRun(t, method+" needs the opt-in", middleware.Policy{TTL: time.Minute, Methods: []string{other}}, func(t *testing.T, s *rfcSite) {
			s.answer(http.StatusOK, "Cache-Control: public, max-age=60")
			assert.Equal(t, "fwd=method; detail=method", s.ask(method, "a").label)
			assert.Equal(t, "v2", s.ask(method, "a").body)
		})
		rfcRun(t, method+" is keyed by content, type and method", on, func(t *testing.T, s *rfcSite) {
			all := func() []string {
				return []string{
					s.get().body, s.ask(method, "").body, s.ask(method, "a").body, s.ask(method, "b").body, s.ask(other, "a").body,
					s.ask(method, "a", "Content-Type: text/csv").body, s.ask(method, "a", "Content-Encoding: br").body,
				}
			}
			want := []string{"v1", "v2", "v3", "v4", "v5", "v6", "v7"}
			assert.Equal(t, want, all())
			assert.Equal(t, want, all())

			s.do(http.MethodPut, "/")
			assert.False(t, s.ask(method, "a").hit())
		})
		for content, stored := range map[string]bool{"12345678": true, "123456789": false, strings.Repeat("0123456789", 10_000): false} {
			for _, length := range []int64{int64(len(content)), -1} {
				rfcRun(t, method+" reaches the handler whole", on, func(t *testing.T, s *rfcSite) {
					for _, hit := range []bool{false, stored} {
						r := httptest.NewRequest(method, "/", iotest.HalfReader(strings.NewReader(content)))
						r.ContentLength = length
						assert.Equal(t, hit, s.send(r).hit())
						assert.Equal(t, content, s.content)
					}
				})
			}
		}
		rfcRun(t, method+" is refreshed with its content", on, func(t *testing.T, s *rfcSite) {
			s.ask(method, "a")
			s.ask(method, "b")
			time.Sleep(time.Minute)
			assert.Equal(t, "v1", s.ask(method, "a").body)
			assert.Equal(t, "a", s.content)
			assert.Equal(t, "v3", s.ask(method, "a").body)
		})
		rfcRun(t, method+" passes a read error on", on, func(t *testing.T, s *rfcSite) {
			broken := errors.New("broken")
			s.handler = s.cache.With(on)(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
				content, err := io.ReadAll(r.Body)
				assert.Equal(t, "a", string(content))
				assert.ErrorIs(t, err, broken)
			}))
			r := httptest.NewRequest(method, "/", io.MultiReader(strings.NewReader("a"), iotest.ErrReader(broken)))
			assert.Equal(t, "request-content", s.send(r).detail())
		})
	}
}

func TestQueryIsConditionalAndPostMayWrite(t *testing.T) {
	on := middleware.Policy{TTL: time.Minute, Methods: []string{"QUERY", "POST"}}
	rfcRun(t, "QUERY", on, func(t *testing.T, s *rfcSite) {
		s.answer(http.StatusOK, `ETag: "a"`)
		s.ask("QUERY", "a")
		assert.Equal(t, http.StatusNotModified, s.ask("QUERY", "a", `If-None-Match: "a"`).code)
		time.Sleep(time.Minute)
		s.answer(http.StatusNotModified)
		assert.Equal(t, "v1", s.ask("QUERY", "a").body)
		assert.Equal(t, `"a"`, s.asked.Get("If-None-Match"))
	})
	rfcRun(t, "a conditional POST is the handler's", on, func(t *testing.T, s *rfcSite) {
		s.ask("POST", "a")
		assert.Equal(t, "precondition", s.ask("POST", "a", "If-None-Match: *").detail())
	})
	rfcRun(t, "a POST that invalidates groups is not stored", on, func(t *testing.T, s *rfcSite) {
		s.answer(http.StatusOK, `Cache-Groups: "items"`)
		s.ask("POST", "read")
		s.answer(http.StatusOK, `Cache-Group-Invalidation: "items"`)
		assert.Equal(t, "v2", s.ask("POST", "write").body)
		assert.Equal(t, "v3", s.ask("POST", "write").body)
		assert.Equal(t, "v4", s.ask("POST", "read").body)
	})
}
