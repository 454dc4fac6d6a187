package middleware

import (
	"net/http"
	"slices"

	"github.com/larder-go/larder/internal/httprules"
)

// lookup finds the stored response for the request, if it may read one.
func (x *exchange) lookup() { x.lookupWith(x.r.Header) }

// lookupWith is lookup for when the handler may have changed the request's header.
func (x *exchange) lookupWith(request http.Header) {
	if x.storeDown {
		return // one timeout is enough
	}
	x.slot, x.vary, x.forward = x.key, nil, fwdURIMiss
	x.read(x.key)
	if x.found.Found && x.found.Value.isIndex() {
		index := x.found.Value
		x.vary, x.forward = index.vary, fwdVaryMiss
		x.slot, x.found = x.variantKey(index.vary, request), item{}
		if slices.Contains(index.variants, x.slot) {
			x.read(x.slot)
		}
	}
	x.vet()
}

func (x *exchange) read(key string) {
	x.found = item{}
	if x.storeDown = x.cache.entries.Read(x.r.Context(), key, &x.found) != nil; x.storeDown {
		x.forward = fwdMiss
	}
}

// vet forgets what was found unless this request may read it. Every stored
// response passes here on its way to a client, whether or not that client waited.
func (x *exchange) vet() {
	switch {
	case !x.found.Found:
	case x.found.Absent || x.found.Value.isIndex():
		x.found = item{}
	case x.credentialed && !x.found.Value.shareable, x.markedPersonal():
		x.found, x.forward = item{}, fwdRequest
	case x.variesFurther():
		x.found, x.forward = item{}, fwdVaryMiss
	case x.found.Fresh():
		x.forward = fwdRequest // only its own directives can refuse it now
	default:
		x.forward = fwdStale
	}
}

// markedPersonal reports whether outer middleware has declared the response to
// this request unfit for sharing.
func (x *exchange) markedPersonal() bool {
	h := x.outerHeader()
	return len(h) > 0 && x.outerRefusal(h["Cache-Control"]) != none
}

// variesFurther reports whether outer middleware has made the response to this
// request depend on a field that the stored one was not selected by.
func (x *exchange) variesFurther() bool {
	h := x.outerHeader()
	if len(h) == 0 || len(h["Vary"]) == 0 {
		return false
	}
	names, ok := httprules.Vary(x.vary, h["Vary"])
	return !ok || len(names) > len(x.vary)
}

func (x *exchange) outerHeader() http.Header {
	if x.outer != nil {
		return x.outer
	}
	return x.w.Header()
}

// outerRefusal judges the Cache-Control that outer middleware has set. It counts
// even if the handler replaces it.
func (x *exchange) outerRefusal(lines []string) reason {
	if len(lines) == 0 {
		return none
	}
	switch d := httprules.ParseDirectives(lines); {
	case d.NoStore:
		return noStore
	case d.Private && !x.perUser:
		return private
	}
	return none
}

// reuse serves what was found if it needs no run of the handler first. fresh is
// the outcome if it is fresh.
func (x *exchange) reuse(fresh outcome) bool {
	it := &x.found
	if !it.Found || x.directives != nil && !x.directives.Accepts(it.Value.age+it.Age, it.Left) {
		return false
	}
	switch e := it.Value; {
	case it.Fresh():
		x.serve(fresh)
	case -it.Left < e.whileRevalidate && x.refreshLater():
		x.serve(outcome{kind: stale, reason: whileRevalidate})
	case x.directives != nil && x.directives.MaxStale.Set && !e.neverStale && -it.Left <= x.directives.MaxStale.Value:
		x.serve(outcome{kind: stale, reason: maxStale})
	default:
		return false
	}
	return true
}

// standsIn reports whether what was found may be served in place of that status.
func (x *exchange) standsIn(status int) bool {
	if !x.found.Found || !httprules.IsError(status) {
		return false
	}
	e := x.found.Value
	window := e.ifError
	if status == http.StatusBadGateway || status == http.StatusGatewayTimeout {
		window = max(window, e.ifUnreachable)
	}
	if x.directives != nil && !e.neverStale {
		window = max(window, x.directives.StaleIfError.Value)
	}
	return window > 0 && -x.found.Left < window
}
