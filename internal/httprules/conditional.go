package httprules

import (
	"net/http"
	"strconv"
	"strings"
	"time"
)

// NotModified reports whether a request's If-None-Match, or else its
// If-Modified-Since, is answered by 304 for a response with that header (RFC 9110,
// section 13.2.2). For a stored response Date stands in for Last-Modified
// (RFC 9111, section 4.3.2).
func NotModified(request, response http.Header, stored bool, now time.Time) bool {
	if lines := request["If-None-Match"]; len(lines) > 0 {
		etag := first(response["Etag"])
		for candidate := range members(lines) {
			if candidate == "*" || SameETag(candidate, etag) {
				return true
			}
		}
		return false
	}
	since, ok := ParseDate(request["If-Modified-Since"], now)
	if !ok {
		return false
	}
	lines := response["Last-Modified"]
	if len(lines) == 0 && stored {
		lines = response["Date"]
	}
	modified, ok := ParseDate(lines, now)
	return ok && !modified.After(since)
}

// SameETag is the weak comparison of RFC 9110, section 8.8.3.2.
func SameETag(a, b string) bool {
	a, b = strings.TrimPrefix(trim(a), "W/"), strings.TrimPrefix(trim(b), "W/")
	return a != "" && a == b
}

// HasValidator reports whether a response can be revalidated.
func HasValidator(h http.Header) bool {
	return first(h["Etag"]) != "" || first(h["Last-Modified"]) != ""
}

// Confirms reports whether the header of a 304, or of an answer to HEAD, is about
// the stored response (RFC 9111, sections 4.3.4 and 4.3.5).
func Confirms(update, stored http.Header) bool {
	if etag := first(update["Etag"]); etag != "" && first(stored["Etag"]) != "" {
		return SameETag(etag, first(stored["Etag"]))
	}
	a, b := first(update["Last-Modified"]), first(stored["Last-Modified"])
	return a == "" || b == "" || a == b || sameDate(a, b)
}

// maxRanges bounds the parts of a multipart answer.
const maxRanges = 16

// ByteRanges returns a Range field in its plain form, or "" if it is malformed,
// in another unit, has too many parts or asks for no byte. Such a field is ignored
// (RFC 9110, section 14.2).
func ByteRanges(lines []string) string {
	unit, set, _ := strings.Cut(first(lines), "=")
	if len(lines) != 1 || !strings.EqualFold(trim(unit), "bytes") {
		return ""
	}
	var specs []string
	for spec := range members([]string{set}) {
		from, to, dash := strings.Cut(spec, "-")
		from, to = trim(from), trim(to)
		start, okStart := position(from)
		end, okEnd := position(to)
		switch {
		case !dash || !okStart || !okEnd || from+to == "" || to != "" && end < start || len(specs) == maxRanges:
			return ""
		case from == "" && end == 0:
			continue // net/http would answer it with an invalid Content-Range
		case from == "":
			specs = append(specs, "-"+strconv.FormatUint(end, 10))
		case to == "":
			specs = append(specs, strconv.FormatUint(start, 10)+"-")
		default:
			specs = append(specs, strconv.FormatUint(start, 10)+"-"+strconv.FormatUint(end, 10))
		}
	}
	if specs == nil {
		return ""
	}
	return "bytes=" + strings.Join(specs, ",")
}

// position reads one end of a range, which may be absent. A huge one saturates
// (RFC 9110, section 14.1.2).
func position(s string) (n uint64, ok bool) {
	for _, c := range []byte(s) {
		if c < '0' || c > '9' {
			return 0, false
		}
		n = min(n*10+uint64(c-'0'), 1<<60)
	}
	return n, true
}
