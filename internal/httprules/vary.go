package httprules

import (
	"net/http"
	"slices"
	"strings"
)

// MaxVary is the most request fields that a stored response may depend on.
const MaxVary = 32

// Vary adds the field names in a Vary field to names, keeping them canonical,
// sorted and distinct. ok is false if the response can match no request: the
// field has "*" or is malformed (RFC 9111, section 4.1), or is past MaxVary.
func Vary(names, lines []string) (_ []string, ok bool) {
	for name := range members(lines) {
		if name == "*" || !isToken(name) {
			return nil, false
		}
		name = http.CanonicalHeaderKey(name)
		if i, found := slices.BinarySearch(names, name); !found {
			if len(names) == MaxVary {
				return nil, false
			}
			names = slices.Insert(slices.Clip(names), i, name)
		}
	}
	return names, true
}

// AppendSelector appends a request field in a form that is equal for requests
// that must get the same variant (RFC 9111, section 4.1).
//
// Many handlers take the first of equally weighted languages, and some split an
// unknown field at ", ". So only with liberal does the order of languages, or the
// space around any field's commas, not count.
func AppendSelector(dst []byte, name string, lines []string, liberal bool) []byte {
	switch {
	case name == "Accept-Encoding":
		return appendWeighted(dst, lines, true)
	case name == "Accept-Language":
		return appendWeighted(dst, lines, liberal)
	case liberal && name != "Cookie" && name != "Authorization" && !slices.ContainsFunc(lines, hasEscape):
		for m := range members(lines) {
			dst = append(append(dst, m...), ',')
		}
		return dst
	}
	// Header.Get returns the first line alone, so lines are not joined.
	for _, line := range lines {
		dst = append(append(dst, trim(line)...), '\n')
	}
	return dst
}

// hasEscape reports whether line may have an escaped quote, past which members
// cannot tell what is quoted.
func hasEscape(line string) bool { return strings.Contains(line, `\`) }

// AcceptsEncoded reports whether an Accept-Encoding field names any real coding.
func AcceptsEncoded(lines []string) bool {
	for m := range members(lines) {
		if name, _, _ := strings.Cut(m, ";"); !strings.EqualFold(trim(name), "identity") && trim(name) != "*" {
			return true
		}
	}
	return false
}

// appendWeighted appends a list of case-insensitive names with weights.
func appendWeighted(dst []byte, lines []string, sorted bool) []byte {
	var buf [8]string
	list := buf[:0]
	for m := range members(lines) {
		m = lower(m)
		if name, weight, ok := strings.Cut(m, ";"); ok {
			if strings.Contains(weight, ".") {
				weight = strings.TrimSuffix(strings.TrimRight(weight, "0"), ".")
			}
			if trim(weight) == "q=1" {
				m = trim(name)
			} else if len(trim(name))+len(trim(weight))+1 != len(m) {
				m = trim(name) + ";" + trim(weight)
			}
		}
		list = append(list, m)
	}
	if sorted {
		slices.Sort(list)
	}
	for _, m := range list {
		dst = append(append(dst, m...), ',')
	}
	return dst
}
