package middleware

import (
	"net/http"
	"slices"
	"time"

	"github.com/larder-go/larder/internal/engine"
	"github.com/larder-go/larder/internal/httprules"
)

// keepStale is how long a response stays past its lifetime for revalidation and,
// under RFC9111, for an origin that cannot be reached.
const keepStale = time.Hour

// admission is the decision to store a response.
type admission struct {
	terms
	lifetime time.Duration
	stated   bool // by the response, and so counted from when its header came
	grace    time.Duration
	vary     []string
	tags     []string
	withheld []string
}

// admit decides from its status and canonical header whether a response may be
// stored, and on what terms.
func (f *fill) admit(status int, h http.Header) (a admission, why reason) {
	d, targeted := httprules.ResponseDirectives(h)
	a.shareable = d.Public || d.SMaxAge.Set || f.policy.rfc && d.MustRevalidate
	a.withheld = d.Withheld
	outer := httprules.Canonical(f.outer)
	if why = f.privacy(status, h, outer, &d, a.shareable); why != none {
		return a, why
	}

	var varies, tagged bool
	if a.vary, varies = f.selectors(h, outer); !varies {
		return a, varyAll
	}
	if a.tags, tagged = httprules.Tags(h); !tagged || engine.CheckTags(a.tags) != nil {
		return a, badTags
	}
	switch {
	case httprules.IsStream(h):
		return a, stream
	case httprules.HasTrailers(h):
		return a, trailers
	case !httprules.Storable(status):
		return a, statusCode
	}
	if why = f.freshness(&a, status, h, &d, targeted); why != none {
		return a, why
	}
	f.staleness(&a, h, &d)
	if a.lifetime-a.age <= -a.grace {
		return a, expired
	}
	return a, none
}

// privacy returns the reason if the response is not for other requests to see.
// What outer middleware said counts even if the handler has overwritten it.
func (f *fill) privacy(status int, h, outer http.Header, d *httprules.Directives, shareable bool) reason {
	p := f.policy
	if why := f.outerRefusal(outer["Cache-Control"]); why != none {
		return why
	}
	switch {
	case d.Forbids(status):
		return noStore
	case d.Private && !f.perUser:
		return private
	case !p.rfc && len(h["Set-Cookie"])+len(outer["Set-Cookie"]) > 0:
		return setCookie
	case f.credentialed && !shareable:
		return credentials
	case !p.StoreNonces && (httprules.HasNonce(h) || httprules.HasNonce(outer)):
		return nonce
	case f.request.Method == http.MethodPost && len(h["Cache-Group-Invalidation"]) > 0:
		return method // it was a write after all
	}
	return none
}

// selectors returns the request fields that the response depends on.
func (f *fill) selectors(h, outer http.Header) (names []string, ok bool) {
	lines := h["Vary"]
	if len(outer["Vary"]) > 0 {
		lines = slices.Concat(lines, outer["Vary"])
	}
	if len(h["Content-Encoding"]) > len(outer["Content-Encoding"]) {
		lines = slices.Concat(lines, []string{"Accept-Encoding"}) // in case the handler forgot
	}
	if names, ok = httprules.Vary(nil, lines); !ok {
		return nil, false
	}
	// Compressors announce Vary only when they compress. If a plain response
	// replaced the index, it would be served to every client from then on.
	if all, ok := httprules.Vary(names, f.vary); ok {
		return all, true
	}
	return names, true
}

// freshness gives a its lifetime and age: from the response, the policy or a guess.
func (f *fill) freshness(a *admission, status int, h http.Header, d *httprules.Directives, targeted bool) reason {
	ttl, covered := f.policy.covers(status)
	guessable := f.policy.Heuristic && (httprules.HeuristicStatus(status) || d.Public)
	a.lifetime, a.stated = httprules.Lifetime(d, targeted, h, f.received)
	switch {
	case a.stated:
	case !covered && !guessable:
		return statusCode
	case d.NoCache:
	case ttl > 0:
		a.age = httprules.Age(h)
		a.lifetime = min(ttl, engine.Longest) + a.age
		return none
	case guessable:
		if a.lifetime, a.stated = httprules.HeuristicLifetime(h, f.received); !a.stated {
			return noLifetime
		}
	default:
		return noLifetime
	}
	if d.NoCache {
		a.lifetime = 0
	}
	a.age = httprules.InitialAge(h, f.requested, f.received)
	return none
}

// staleness gives a the windows in which it may be used past its lifetime.
func (f *fill) staleness(a *admission, h http.Header, d *httprules.Directives) {
	p := f.policy
	// s-maxage forbids stale use too (RFC 9111, section 5.2.2.10). But whoever
	// writes stale-while-revalidate beside it means it, so only RFC9111 insists.
	forbidden := d.NoCache || d.MustRevalidate || d.ProxyRevalidate || p.rfc && d.SMaxAge.Set
	a.neverStale = forbidden || d.SMaxAge.Set
	window := func(own httprules.Delta, policy time.Duration) time.Duration {
		switch {
		case own.Set && !forbidden:
			return own.Value
		case a.neverStale || a.lifetime == 0:
			return 0
		}
		return min(policy, engine.Longest)
	}
	a.whileRevalidate = window(d.StaleWhileRevalidate, p.StaleWhileRevalidate)
	a.ifError = window(d.StaleIfError, p.StaleIfError)
	if p.rfc && p.StaleIfError == 0 {
		a.ifUnreachable = window(d.StaleIfError, keepStale)
	}
	a.grace = max(a.whileRevalidate, a.ifError, a.ifUnreachable)
	if httprules.HasValidator(h) && f.request.Method != http.MethodPost || p.ClientDirectives && !a.neverStale && a.lifetime > 0 {
		a.grace = max(a.grace, keepStale)
	}
}
