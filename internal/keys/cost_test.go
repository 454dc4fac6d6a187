package keys

import (
	"net/http/httptest"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var sink string

func TestHitPathAllocations(t *testing.T) {
	type flat struct {
		name string
		at   time.Time
	}
	names, ints, flats := must(For[name]()), must(For[int]()), must(For[flat]())
	r := httptest.NewRequest("GET", "http://Shop.Test/a%2Fb?page=2", nil)
	for title, c := range map[string]struct {
		allocs float64
		run    func()
	}{
		"Canonical": {0, func() {
			for _, key := range []string{"42", "user-7", uuid, "café"} {
				sink, _ = Canonical(key)
			}
		}},
		"Key of a string":        {0, func() { sink, _ = names.Key(uuid) }},
		"Key of a small integer": {0, func() { sink, _ = ints.Key(42) }},
		"Key of a large integer": {0, func() { sink, _ = ints.Key(123456) }},
		"Copy of a flat struct":  {0, func() { sink = flats.Copy(flat{name: "a", at: time.Unix(1, 0)}).name }},
		"Digest of a request": {1, func() {
			var buf [128]byte
			sink = Digest(AppendRequest(buf[:0], r))
		}},
	} {
		assert.Equal(t, c.allocs, testing.AllocsPerRun(100, c.run), title)
	}
}

func BenchmarkCanonical(b *testing.B) {
	for _, key := range []string{"user-7", uuid} {
		b.Run(key, func(b *testing.B) {
			for b.Loop() {
				sink, _ = Canonical(key)
			}
		})
	}
}

func BenchmarkKey(b *testing.B) {
	type search struct {
		text string
		page int
	}
	b.Run("string", benchmarkKey("user-7"))
	b.Run("int", benchmarkKey(123456))
	b.Run("struct", benchmarkKey(search{"boots", 2}))
}

func benchmarkKey[K any](arg K) func(*testing.B) {
	k := must(For[K]())
	return func(b *testing.B) {
		for b.Loop() {
			sink, _ = k.Key(arg)
		}
	}
}

func BenchmarkRequest(b *testing.B) {
	r := httptest.NewRequest("GET", "http://shop.test/items?page=2", nil)
	buf := make([]byte, 0, 128)
	for b.Loop() {
		sink = Digest(AppendRequest(buf, r))
	}
}

func TestRememberedIntegersKeepTheirOwnKeys(t *testing.T) {
	keyer, err := For[int32]()
	require.NoError(t, err)
	for range 3 {
		for n := int32(-20000); n < 20000; n++ {
			key, _ := keyer.Key(n * 4097)
			require.Equal(t, strconv.Itoa(int(n*4097)), key)
		}
	}
}
