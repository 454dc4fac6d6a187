package httprules

import (
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

// The grammar of structured fields (RFC 9651, section 3).
const (
	sfKey    = `[a-z*][a-z0-9_.*-]*`
	sfString = `"(?:[ !#-\[\]-~]|\\["\\])*"`
	sfBare   = `(?:-?\d{1,12}\.\d{1,3}|@?-?\d{1,15}|%?` + sfString + "|[A-Za-z*][\\w!#$%&'*+.^`|~:/-]*" + `|:[A-Za-z0-9+/=]*:|\?[01])`
	sfParams = `(?:; *` + sfKey + `(?:=` + sfBare + `)?)*`
	sfInner  = `\( *(?:` + sfBare + sfParams + `(?: +` + sfBare + sfParams + `)* *)?\)`
	sfEnd    = `(` + sfParams + `)[ \t]*(?:,[ \t]*|$)`
)

var (
	dictionaryMember = regexp.MustCompile(`^(` + sfKey + `)(?:=(` + sfBare + `|` + sfInner + `))?` + sfEnd)

	// A group should be a quoted string. People leave out the quotes, and to
	// ignore the field for that would lose an invalidation.
	groupMember = regexp.MustCompile(`^(` + sfString + `|[^\x00- ",;()]+)` + sfEnd)
)

// maxStructuredBytes bounds the work of parsing one field.
const maxStructuredBytes = 64 << 10

func joinLines(lines []string) string {
	var kept []string
	for _, line := range lines {
		if line = trim(line); line != "" {
			kept = append(kept, line)
		}
	}
	return strings.Join(kept, ", ")
}

// parseTargeted reads a CDN-Cache-Control field, and reports whether it is valid
// and not empty (RFC 9213, section 2.1). Letter case is forgiven, and a refusal
// after a semicolon counts although it is only a parameter.
func parseTargeted(lines []string) (d Directives, ok bool) {
	rest := lower(joinLines(lines))
	if rest == "" || len(rest) > maxStructuredBytes || strings.HasSuffix(rest, ",") {
		return d, false
	}
	last := make(map[string]string) // a later member replaces an earlier one
	var parameters []string
	for rest != "" {
		m := dictionaryMember.FindStringSubmatch(rest)
		if m == nil {
			return d, false
		}
		last[m[1]], parameters, rest = m[2], append(parameters, m[3]), rest[len(m[0]):]
	}
	for _, name := range slices.Sorted(maps.Keys(last)) {
		value := last[name]
		if _, isSeconds := parseSeconds(value); !isSeconds && d.delta(name) != nil {
			return Directives{}, false
		}
		if value == "?0" {
			continue
		}
		var arg string
		if d.delta(name) != nil || strings.HasPrefix(value, `"`) {
			arg, _, _ = cutArgument(value)
		}
		d.apply(name, arg, value != "" && value != "?1")
	}
	d.addRefusals(ParseDirectives(parameters))
	return d, true
}

// Groups reads a Cache-Groups or Cache-Group-Invalidation field (RFC 9875). If it
// is malformed or too long, ok is false and groups are what can be made out, so
// that an invalidation takes too much rather than too little.
func Groups(lines []string) (groups []string, ok bool) {
	rest := joinLines(lines)
	if len(rest) > maxStructuredBytes {
		return words(nil, rest[:maxStructuredBytes]), false
	}
	for rest != "" {
		m := groupMember.FindStringSubmatch(rest)
		if m == nil {
			return words(groups, rest), false
		}
		if group, _, _ := cutArgument(m[1]); group != "" {
			groups = append(groups, group)
		}
		rest = rest[len(m[0]):]
	}
	return groups, true
}

// words appends the quoted strings in s, and whatever else stands between separators.
func words(list []string, s string) []string {
	for s != "" {
		word, rest, closed := cutArgument(s)
		if !closed || rest == s {
			rest = s[1:]
		}
		if s = rest; word != "" {
			list = append(list, word)
		}
	}
	return list
}

// Tags returns the groups that a response puts itself in, by Cache-Groups and by
// the space-separated Surrogate-Key.
func Tags(h http.Header) (tags []string, ok bool) {
	tags, ok = Groups(h["Cache-Groups"])
	for _, line := range h["Surrogate-Key"] {
		for key := range strings.FieldsSeq(line) {
			// A comma is part of a key, unless it came from joining two lines or
			// was meant as a separator. Taking both readings loses neither.
			if tags = append(tags, key); strings.Contains(key, ",") {
				tags = append(tags, strings.FieldsFunc(key, func(c rune) bool { return c == ',' })...)
			}
		}
	}
	return tags, ok
}
