package httprules_test

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/larder-go/larder/internal/httprules"
)

func TestVary(t *testing.T) {
	for field, want := range map[string][]string{
		"":                                {"Known"},
		"origin":                          {"Known", "Origin"},
		" ORIGIN ,, accept¶known¶Origin,": {"Accept", "Known", "Origin"},
		"Accept,\n\tOrigin":               {"Accept", "Known", "Origin"},
		"*":                               nil,
		"Accept¶¶ * ":                     nil,
		"Accept Origin":                   nil,
		"Accept; Origin":                  nil,
		`"Accept"`:                        nil,
	} {
		known := append(make([]string, 0, 8), "Known")
		got, ok := httprules.Vary(known, lines(field))
		assert.Equal(t, want, got, "%q", field)
		assert.Equal(t, want != nil, ok, "%q", field)
		assert.Equal(t, []string{"Known", ""}, known[:2], "the argument is not written to")
	}
}

func TestVaryIsBounded(t *testing.T) {
	var names []string
	for i := range httprules.MaxVary {
		names = append(names, "X-"+strconv.Itoa(i))
	}
	full, ok := httprules.Vary(nil, names)
	assert.True(t, ok)
	_, ok = httprules.Vary(full, []string{"x-0"})
	assert.True(t, ok)
	_, ok = httprules.Vary(full, []string{"One-More"})
	assert.False(t, ok)
}

func selector(name, field string, liberal bool) string {
	return string(httprules.AppendSelector(nil, name, lines(field), liberal))
}

func TestSelectors(t *testing.T) {
	for _, c := range []struct {
		name, a, b      string
		strict, liberal bool // whether a and b are the same
	}{
		{"Accept-Encoding", "gzip, br", " BR,gzip ", true, true},
		{"Accept-Encoding", "gzip, br", "br¶gzip", true, true},
		{"Accept-Encoding", "gzip", "gzip ; Q=1.000", true, true},
		{"Accept-Encoding", "gzip;q=0.5", "gzip; q=0.50", true, true},
		{"Accept-Encoding", "gzip;q=0", "gzip;q=0.0", true, true},
		{"Accept-Encoding", "gzip", "gzip;q=0", false, false},
		{"Accept-Encoding", "gzip", "gzip;q=10", false, false},
		{"Accept-Encoding", "gzip", "gzip, br", false, false},
		{"Accept-Language", "en-GB, de;q=0.5", "EN-gb ,de; q=0.500", true, true},
		{"Accept-Language", "en, de", "de, en", false, true},
		{"Accept-Language", "en, de;q=0.5", "de, en;q=0.5", false, false},
		{"Accept-Language", "ko", "\u212Ao", false, false},
		{"X-A", "1", " 1 ", true, true},
		{"X-A", "1,2", "1 , 2", false, true},
		{"X-A", "1, 2", "1¶2", false, true},
		{"X-A", "1, 2", "2, 1", false, false},
		{"X-A", "a", "A", false, false},
		{"X-A", `"1,2"`, `"1, 2"`, false, false},
		{"X-A", `"\",2"`, `"\", 2"`, false, false},
		{"Cookie", "a=1,2", "a=1, 2", false, false},
		{"Authorization", "X a,b", "X a, b", false, false},
	} {
		assert.Equal(t, c.strict, selector(c.name, c.a, false) == selector(c.name, c.b, false), "strict: %+v", c)
		assert.Equal(t, c.liberal, selector(c.name, c.a, true) == selector(c.name, c.b, true), "liberal: %+v", c)
	}
}
