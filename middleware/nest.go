package middleware

import (
	"context"
	"net/http"
	"slices"
	"sync/atomic"
)

// nest is the context of a request that a layer has passed on. Through it a layer
// of the same Cache further in takes the request over. The outer layer must then
// neither store nor serve the response: a hit there would skip the route's policy,
// and any authentication between the two.
//
// It is a context because that is all that reliably passes through other people's
// middleware, which wrap the writer and copy the request.
type nest struct {
	context.Context
	cache *Cache
	outer *http.Request // as the layer got it
	shown shown
	depth int    // of the layers outside, which keeps their keys apart
	latch *latch // that the outer layer holds, if any
	claim atomic.Int32
}

// What an inner layer has done with a request.
const (
	unclaimed = iota
	claimedToPass
	claimedToCache
)

// Value returns n for the Cache that made it.
func (n *nest) Value(key any) any {
	if c, ok := key.(*Cache); ok && c == n.cache {
		return n
	}
	return n.Context.Value(key)
}

func (n *nest) claimed() bool { return n.claim.Load() != unclaimed }

// enter tells the layers outside, if there are any, that this one decides on the
// request. It notes how many there are, and the credentials that they saw:
// authentication in between may have moved those from the header to the context.
func (x *exchange) enter(claim int32) {
	c, r := x.cache, x.r
	for n, _ := r.Context().Value(c).(*nest); n != nil; n, _ = n.Context.Value(c).(*nest) {
		x.depth = max(x.depth, n.depth+1)
		x.shown.header = x.shown.header || n.shown.header
		if !slices.Equal(x.shown.cookies, n.shown.cookies) {
			x.shown.cookies = slices.Concat(x.shown.cookies, n.shown.cookies)
		}
		switch {
		case n.outer.Method != r.Method:
			continue // a handler is making a request of its own
		case r.RequestURI != n.outer.RequestURI:
			n.claim.Store(claimedToPass) // it may be or not, so a write out there is still a write
		default:
			n.claim.Store(claim)
		}
		n.latch.release(news{verdict: goAlone})
	}
}
