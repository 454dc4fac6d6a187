package middleware_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/larder-go/larder/middleware"
)

func TestResponseDirectivesThatPreventStoring(t *testing.T) {
	for _, c := range []struct {
		status        int
		field, detail string
	}{
		{200, "Cache-Control: max-age=60, No-Store", "no-store"},
		{200, "Cache-Control: public, max-age=60, private", "private"},
		{200, "Cache-Control: max-age=60; private", "private"},
		{200, "Cache-Control: max-age=60, private=true", "private"},
		{200, `Cache-Control: max-age=60, x="unclosed`, "no-store"},
		{200, "Cache-Control: max-age=60, no-cache", "expired"},
		{200, "Pragma: no-cache", "expired"},
		{599, "Cache-Control: max-age=60, must-understand", "no-store"},
		{200, "Cache-Control: max-age=60, no-store, must-understand", ""},
		{200, "Cache-Control: max-age=60, must-revalidate, no-transform, immutable", ""},
	} {
		rfcRun(t, c.field, middleware.Policy{TTL: time.Minute}, func(t *testing.T, s *rfcSite) {
			s.answer(c.status, c.field)
			assert.Equal(t, c.detail, s.get().detail())
			assert.Equal(t, c.detail == "", s.get().hit())
		})
	}
}

func TestNoCacheIsRevalidatedEveryTime(t *testing.T) {
	rfcRun(t, "", middleware.Policy{TTL: time.Hour, StaleWhileRevalidate: time.Hour}, func(t *testing.T, s *rfcSite) {
		s.answer(http.StatusOK, "Cache-Control: no-cache, max-age=60", `ETag: "a"`)
		s.get()
		s.answer(http.StatusNotModified)
		for range 2 {
			r := s.get()
			assert.Equal(t, "fwd=stale; fwd-status=304; stored", r.label)
			assert.Equal(t, "v1", r.body)
		}
	})
}

func TestQualifiedDirectivesWithholdTheirFields(t *testing.T) {
	for _, directive := range []string{`no-cache="x-user, Set-Cookie"`, `private="X-USER", private=set-cookie`} {
		rfcRun(t, directive, middleware.RFC9111(), func(t *testing.T, s *rfcSite) {
			control := "Cache-Control: max-age=60, " + directive
			s.answer(http.StatusOK, control, `ETag: "a"`, "x-user: ann", "Set-Cookie: id=ann", "X-Kept: 1")
			assert.Equal(t, "ann", s.get().Get("X-User"))
			r := s.get()
			assert.True(t, r.hit())
			assert.Empty(t, r.Get("X-User")+r.Get("Set-Cookie"))
			assert.Equal(t, "1", r.Get("X-Kept"))

			time.Sleep(time.Minute)
			s.answer(http.StatusNotModified, "X-User: bob")
			assert.Equal(t, "bob", s.get().Get("X-User"))
			r = s.get()
			assert.True(t, r.hit())
			assert.Empty(t, r.Get("X-User"))
		})
	}
}

func TestAuthorizedResponsesAreSharedUnderRFC9111IfMarked(t *testing.T) {
	for control, shared := range map[string]bool{
		"max-age=60": false, "max-age=60, proxy-revalidate": false, "max-age=60, public=false": false,
		"max-age=60, public": true, "s-maxage=60": true, "max-age=60, must-revalidate": true,
	} {
		rfcRun(t, control, middleware.RFC9111(), func(t *testing.T, s *rfcSite) {
			s.answer(http.StatusOK, "Cache-Control: "+control)
			s.get("Authorization: Bearer ann")
			assert.Equal(t, shared, s.get().hit())
		})
	}
}

func TestHopByHopFieldsAreNotStored(t *testing.T) {
	rfcRun(t, "", middleware.Policy{TTL: time.Minute}, func(t *testing.T, s *rfcSite) {
		hops := []string{
			"connection: x-a", "Connection: X-B , close", "X-A: 1", "x-b: 2", "Keep-Alive: timeout=5", "TE: trailers",
			"Transfer-Encoding: chunked", "Upgrade: h2c", "Proxy-Connection: close", "Proxy-Authenticate: Basic",
			"Proxy-Authentication-Info: a", "Proxy-Authorization: a",
		}
		s.answer(http.StatusOK, append(hops, "X-Kept: 1")...)
		s.get()
		r := s.get()
		assert.True(t, r.hit())
		assert.Equal(t, "1", r.Get("X-Kept"))
		for _, field := range hops {
			name, _, _ := strings.Cut(field, ":")
			assert.Empty(t, r.Values(name), name)
		}
	})
}

func TestRequestDirectivesCountOnlyByOptIn(t *testing.T) {
	const hit, refused, stale = "hit; ttl=40", "fwd=request; stored", "fwd=stale; stored"
	for _, c := range []struct {
		field string
		age   time.Duration // of a response that is fresh for 60 seconds
		want  string
	}{
		{"Cache-Control: No-Cache", 20, refused},
		{"Pragma: no-cache", 20, refused},
		{"Cache-Control: max-age=0", 20, refused},
		{"Cache-Control: max-age=19", 20, refused},
		{"Cache-Control: max-age=20", 20, hit},
		{"Cache-Control: min-fresh=41", 20, refused},
		{"Cache-Control: min-fresh=40", 20, hit},
		{"Cache-Control: no-store", 20, "fwd=bypass; detail=request-no-store"},
		{"Cache-Control: only-if-cached", 20, hit},
		{"Cache-Control: only-if-cached", 70, "detail=only-if-cached"},
		{"Cache-Control: max-stale", 70, "hit; ttl=-10; detail=max-stale"},
		{"Cache-Control: max-stale=11", 70, "hit; ttl=-10; detail=max-stale"},
		{"Cache-Control: max-stale=9", 70, stale},
		{"Cache-Control: max-stale, max-age=69", 70, stale},
	} {
		ask := func(s *rfcSite) rfcReply {
			s.answer(http.StatusOK, "Cache-Control: max-age=60")
			s.get()
			time.Sleep(c.age * time.Second)
			return s.get(c.field)
		}
		rfcRun(t, "on/"+c.field, middleware.Policy{ClientDirectives: true}, func(t *testing.T, s *rfcSite) {
			assert.Equal(t, c.want, ask(s).label)
		})
		rfcRun(t, "off/"+c.field, middleware.Policy{}, func(t *testing.T, s *rfcSite) {
			r := ask(s)
			assert.Equal(t, http.StatusOK, r.code)
			assert.Equal(t, c.age < 60, r.hit())
		})
	}
}

func TestRequestDirectivesUnderRFC9111(t *testing.T) {
	rfcRun(t, "only-if-cached never runs the handler", middleware.RFC9111(), func(t *testing.T, s *rfcSite) {
		assert.Equal(t, http.StatusGatewayTimeout, s.get("Cache-Control: only-if-cached").code)
		assert.Zero(t, s.runs)
	})
	rfcRun(t, "a reload replaces the entry and no-store does not", middleware.RFC9111(), func(t *testing.T, s *rfcSite) {
		s.answer(http.StatusOK, "Cache-Control: max-age=60")
		s.get()
		assert.Equal(t, "v2", s.get("Cache-Control: max-age=0").body)
		assert.Equal(t, "v3", s.get("Cache-Control: no-store").body)
		assert.Equal(t, "v2", s.get().body)
	})
	rfcRun(t, "max-age takes nothing stale", middleware.RFC9111(), func(t *testing.T, s *rfcSite) {
		s.answer(http.StatusOK, "Cache-Control: max-age=60, stale-while-revalidate=60")
		s.get()
		time.Sleep(70 * time.Second)
		assert.Equal(t, "v2", s.get("Cache-Control: max-age=600").body)
	})
}

func TestOnlyIfCachedNeverReachesTheHandler(t *testing.T) {
	rfcRun(t, "", middleware.RFC9111(), func(t *testing.T, s *rfcSite) {
		assert.Equal(t, http.StatusGatewayTimeout, s.get("Cache-Control: only-if-cached, no-store").code)
	})
}

func TestMaxStaleIncludesItsLimit(t *testing.T) {
	rfcRun(t, "", middleware.RFC9111(), func(t *testing.T, s *rfcSite) {
		s.answer(http.StatusOK, "Cache-Control: max-age=60")
		s.get()
		time.Sleep(70 * time.Second)
		assert.Equal(t, "v1", s.get("Cache-Control: max-stale=10").body)
	})
}
