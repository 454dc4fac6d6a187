package middleware

import (
	"context"
	"net/http"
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
	cache  *Cache
	method string
	depth  int    // of the layers outside, which keeps their keys apart
	latch  *latch // that the outer layer holds, if any
	claim  atomic.Int32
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

// enter tells the layers outside, if there are any, that this one decides on r.
// It returns how many there are.
func (c *Cache) enter(r *http.Request, claim int32) (depth int) {
	for n, _ := r.Context().Value(c).(*nest); n != nil; n, _ = n.Context.Value(c).(*nest) {
		depth = max(depth, n.depth+1)
		if n.method == r.Method { // or else a handler is making a request of its own
			n.claim.Store(claim)
			n.latch.release(news{verdict: goAlone})
		}
	}
	return depth
}
