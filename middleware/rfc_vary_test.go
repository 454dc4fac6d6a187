package middleware_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	chimw "github.com/go-chi/chi/v5/middleware"
	"github.com/stretchr/testify/assert"

	"github.com/larder-go/larder/middleware"
)

func TestVariantsAreSelectedByNormalisedFields(t *testing.T) {
	for _, c := range []struct {
		a, b       string
		plain, rfc bool // whether b gets a's response
	}{
		{"Accept-Encoding: gzip, br", "Accept-Encoding: BR,gzip;q=1.0", true, true},
		{"Accept-Encoding: gzip, br", "Accept-Encoding: br|Accept-Encoding: gzip", true, true},
		{"Accept-Encoding: gzip", "Accept-Encoding: gzip;q=0", false, false},
		{"Accept-Encoding: ", "X-Other: 1", false, false},
		{"Accept-Language: en-GB, de;q=0.5", "Accept-Language: EN-gb ,de; q=0.50", true, true},
		{"Accept-Language: en, de", "Accept-Language: de, en", false, true},
		{"Accept-Language: en", "Accept-Language: de", false, false},
		{"X-A: 1, 2", "X-A: 1|X-A: 2", false, true},
		{"X-A: a", "X-A: A", false, false},
		{"X-A: en", "Accept-Language: en", false, false},
		{"X-A: 1|X-Other: 1", "X-A: 1|X-Other: 2", true, true},
	} {
		check := func(same bool) func(*testing.T, *rfcSite) {
			return func(t *testing.T, s *rfcSite) {
				s.answer(http.StatusOK, "Cache-Control: max-age=60", "Vary: ACCEPT-ENCODING ,x-a", "vary: accept-language")
				a, b := strings.Split(c.a, "|"), strings.Split(c.b, "|")
				s.get(a...)
				second := s.get(b...)
				assert.Equal(t, same, second.hit())
				assert.Equal(t, "v1", s.get(a...).body)
				assert.Equal(t, second.body, s.get(b...).body)
			}
		}
		rfcRun(t, "default/"+c.b, middleware.Policy{}, check(c.plain))
		rfcRun(t, "RFC9111/"+c.b, middleware.RFC9111(), check(c.rfc))
	}
}

func TestVaryThatMatchesNothing(t *testing.T) {
	for _, vary := range []string{"*", "Origin, *", "Origin Accept", `"Origin`} {
		rfcRun(t, vary, middleware.Policy{TTL: time.Minute}, func(t *testing.T, s *rfcSite) {
			s.answer(http.StatusOK, "Vary: "+vary)
			assert.Equal(t, "vary", s.get().detail())
			assert.Equal(t, "v2", s.get().body)
		})
	}
}

func TestAnEncodedResponseVariesByEncodingUnannounced(t *testing.T) {
	rfcRun(t, "", middleware.Policy{TTL: time.Minute}, func(t *testing.T, s *rfcSite) {
		s.answer(http.StatusOK, "Content-Encoding: gzip")
		s.get("Accept-Encoding: gzip")
		s.answer(http.StatusOK)
		assert.Equal(t, "fwd=vary-miss; stored", s.get().label)
		assert.Equal(t, "v1", s.get("Accept-Encoding: gzip").body)
	})
}

func TestAnInnerCompressorNeedsVaryOnPlainResponses(t *testing.T) {
	for field, want := range map[string]string{"X-A: 1": "", "Vary: Accept-Encoding": "gzip"} {
		rfcRun(t, field, middleware.Policy{}, func(t *testing.T, s *rfcSite) {
			s.handler = s.cache.TTL(time.Minute)(chimw.Compress(5)(s))
			s.answer(http.StatusOK, "Content-Type: text/plain", field)
			s.get()
			assert.Equal(t, want, s.get("Accept-Encoding: gzip").Get("Content-Encoding"))
			assert.Equal(t, "v1", s.get().body)
		})
	}
}
