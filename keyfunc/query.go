package keyfunc

import (
	"net/url"
	"slices"
	"strings"
)

// maxPairs is the most parameters, or cookies, that are looked at one by one.
// With more, all of them count as they came. Parsers, Go's among them, give up
// on a very long list, so padding a request with pairs that do not count would
// otherwise store the response for no parameters under the key for some.
const maxPairs = 1000

// queryRules rewrites a raw query. It does not use url.ParseQuery, which drops
// what it cannot parse and so would merge queries that a handler can tell apart.
type queryRules struct {
	ignore []string
	sort   bool
}

type param struct {
	name string // unescaped
	raw  string // the pair as it came
}

func (q queryRules) apply(query string) string {
	if query == "" || len(q.ignore) == 0 && !q.sort || strings.Count(query, "&") >= maxPairs {
		return query
	}
	params := make([]param, 0, 16)
	changed, sortable := false, q.sort
	for raw := range strings.SplitSeq(query, "&") {
		escaped, _, _ := strings.Cut(raw, "=")
		name, err := url.QueryUnescape(escaped)
		switch {
		case err != nil || strings.Contains(raw, ";"):
			// Parsers disagree on which names this pair holds, so it can
			// neither be dropped nor change places with another.
			sortable = false
		case q.ignores(name):
			changed = true
			continue
		}
		params = append(params, param{name, raw})
	}
	if sortable && !slices.IsSortedFunc(params, byName) {
		slices.SortStableFunc(params, byName)
		changed = true
	}
	if !changed {
		return query
	}
	b := make([]byte, 0, stackBytes)
	for i, p := range params {
		if i > 0 {
			b = append(b, '&')
		}
		b = append(b, p.raw...)
	}
	return string(b)
}

func (q queryRules) ignores(name string) bool {
	for _, pattern := range q.ignore {
		prefix, wild := strings.CutSuffix(pattern, "*")
		if name == pattern || wild && strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return false
}

func byName(a, b param) int { return strings.Compare(a.name, b.name) }
