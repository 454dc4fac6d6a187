package middleware_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/larder-go/larder/middleware"
)

// rfcMissing returns the targets that are not hits.
func rfcMissing(s *rfcSite, targets ...string) (missing []string) {
	s.answer(http.StatusOK)
	for _, target := range targets {
		if !s.do(http.MethodGet, target).hit() {
			missing = append(missing, target)
		}
	}
	return missing
}

func TestUnsafeRequestsInvalidateTheirURLAndLocations(t *testing.T) {
	const own, other, foreign = "http://shop.test/items/1", "http://shop.test/items/2?full", "http://else.test/items/2?full"
	for _, c := range []struct {
		method string
		status int
		field  string
		want   []string
	}{
		{"PUT", 204, "X-A: 1", []string{own}},
		{"DELETE", 200, "X-A: 1", []string{own}},
		{"UNKNOWN", 200, "X-A: 1", []string{own}},
		{"POST", 303, "Location: /items/2?full#top", []string{own, other}},
		{"POST", 201, "location:  2?full ", []string{own, other}},
		{"PATCH", 200, "Content-Location: HTTP://SHOP.test:80/items/2?full", []string{own, other}},
		{"POST", 201, "Location: " + foreign, []string{own}},
		{"POST", 201, "Content-Location: //shop.test:8080/items/2?full", []string{own}},
		{"POST", 201, "Location: http://[%zz", []string{own}},
		{"POST", 400, "Location: " + other, nil},
		{"PUT", 500, "X-A: 1", nil},
		{"OPTIONS", 200, "Content-Location: " + other, nil},
		{"QUERY", 200, "Location: " + other, nil},
	} {
		rfcRun(t, fmt.Sprint(c.method, c.status, c.field), middleware.Policy{TTL: time.Minute}, func(t *testing.T, s *rfcSite) {
			rfcMissing(s, own, other, foreign)
			s.answer(c.status, c.field)
			assert.Equal(t, c.status, s.do(c.method, own).code)
			assert.Equal(t, c.want, rfcMissing(s, own, other, foreign))
		})
	}
}

const rfcNews, rfcBoth, rfcKeyed, rfcForeign = "http://a.test/news", "http://a.test/both", "http://a.test/keyed", "http://b.test/news"

// rfcGrouped runs change on a site with tagged responses, and checks which go.
func rfcGrouped(t *testing.T, name string, want []string, change func(*testing.T, *rfcSite)) {
	t.Helper()
	rfcRun(t, name, middleware.Policy{TTL: time.Minute}, func(t *testing.T, s *rfcSite) {
		for target, fields := range map[string][]string{
			rfcNews:    {`Cache-Groups: "news"`},
			rfcBoth:    {`cache-groups: "sport";p=1`, `cache-groups:  "a, b" ,news`},
			rfcKeyed:   {"surrogate-key: sport  item/7"},
			rfcForeign: {`Cache-Groups: "news"`},
		} {
			s.answer(http.StatusOK, fields...)
			s.do(http.MethodGet, target)
		}
		change(t, s)
		assert.Equal(t, want, rfcMissing(s, rfcNews, rfcBoth, rfcKeyed, rfcForeign))
	})
}

func TestCacheGroupInvalidation(t *testing.T) {
	for _, c := range []struct {
		method, groups string
		want           []string
	}{
		{"POST", `"news"`, []string{rfcNews, rfcBoth}},
		{"DELETE", `"x", sport`, []string{rfcBoth, rfcKeyed}},
		{"POST", `"a, b"`, []string{rfcBoth}},
		{"POST", `"é" "item/7`, []string{rfcKeyed}},
		{"POST", `"News", "new", "a"`, nil},
		{"GET", `"news"`, nil},
		{"QUERY", `"news"`, nil},
	} {
		rfcGrouped(t, c.method+c.groups, c.want, func(t *testing.T, s *rfcSite) {
			s.answer(http.StatusOK, "cache-group-invalidation: "+c.groups)
			assert.Equal(t, http.StatusOK, s.do(c.method, "http://a.test/edit").code)
		})
	}
}

func TestGroupsAndSurrogateKeysAreTags(t *testing.T) {
	for tag, want := range map[string][]string{
		"news": {rfcNews, rfcBoth, rfcForeign}, "sport": {rfcBoth, rfcKeyed}, "item/7": {rfcKeyed}, "item": nil,
	} {
		rfcGrouped(t, tag, want, func(t *testing.T, s *rfcSite) {
			require.NoError(t, s.cache.InvalidateTags(t.Context(), tag))
		})
	}
	rfcRun(t, "unreadable groups prevent storing", middleware.Policy{TTL: time.Minute}, func(t *testing.T, s *rfcSite) {
		s.answer(http.StatusOK, `Cache-Groups: "news`)
		assert.Equal(t, "bad-tags", s.get().detail())
		assert.Equal(t, "v2", s.get().body)
	})
	rfcRun(t, "tags outlast a revalidation", middleware.Policy{TTL: time.Minute}, func(t *testing.T, s *rfcSite) {
		s.answer(http.StatusOK, `Cache-Groups: "news"`, `ETag: "a"`)
		s.get()
		time.Sleep(time.Minute)
		s.answer(http.StatusNotModified)
		s.get()
		require.Empty(t, rfcMissing(s, "/"))
		require.NoError(t, s.cache.InvalidateTags(t.Context(), "news"))
		assert.NotEmpty(t, rfcMissing(s, "/"))
	})
}
