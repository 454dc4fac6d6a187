package middleware_test

import (
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"unsafe"

	"github.com/stretchr/testify/assert"
)

// sink is a writer that allocates nothing.
type sink struct {
	header http.Header
	body   []byte
}

func (s *sink) Header() http.Header { return s.header }
func (s *sink) WriteHeader(int)     {}

func (s *sink) Write(p []byte) (int, error) {
	s.body = p
	return len(p), nil
}

// hotHit returns a function that makes one request for a hot entry.
func hotHit(tb testing.TB, size int, header ...string) (hit func(), w *sink) {
	h := forAMinute(tb, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		addLines(w.Header(), header...)
		_, _ = w.Write(make([]byte, size))
	}))
	r := newRequest(http.MethodGet, "/items?page=2", nil, "Accept: */*", "Accept-Encoding: gzip, br", "User-Agent: test")
	w = &sink{header: http.Header{}}
	hit = func() {
		clear(w.header)
		h.ServeHTTP(w, r)
	}
	for range 100 {
		hit()
	}
	return hit, w
}

func TestAHotHitAllocatesLittleAndDoesNotCopyTheBody(t *testing.T) {
	for name, header := range map[string][]string{
		"plain":   {"Content-Type: application/json", "Cache-Control: max-age=60"},
		"variant": {"Vary: Accept-Encoding"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				hit, w := hotHit(t, 64<<10, header...)
				body := w.body
				assert.LessOrEqual(t, testing.AllocsPerRun(100, hit), 3.0)
				assert.Equal(t, "Larder; hit; ttl=60", w.header.Get("Cache-Status"))
				assert.Len(t, w.body, 64<<10)
				assert.Same(t, unsafe.SliceData(body), unsafe.SliceData(w.body))
			})
		})
	}
}

func BenchmarkHotHit(b *testing.B) {
	for _, size := range []int{4 << 10, 64 << 10} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			hit, _ := hotHit(b, size, "Content-Type: application/json")
			b.ReportAllocs()
			for b.Loop() {
				hit()
			}
		})
	}
}
