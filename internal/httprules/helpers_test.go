package httprules_test

import (
	"net/http"
	"strings"
	"time"

	"github.com/larder-go/larder/internal/httprules"
)

var now = time.Date(2030, time.March, 4, 12, 0, 0, 0, time.UTC)

const longest = 1 << 31 * time.Second

// header makes a header of "Name: value" lines, keeping any further spaces.
func header(lines ...string) http.Header {
	h := make(http.Header)
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		h.Add(name, value)
	}
	return h
}

// lines splits the lines of one field at "¶".
func lines(s string) []string { return strings.Split(s, "¶") }

func date(fromNow time.Duration) string { return now.Add(fromNow).Format(http.TimeFormat) }

func seconds(n time.Duration) httprules.Delta {
	return httprules.Delta{Set: true, Value: n * time.Second}
}
