package middleware

import (
	"net/http"

	"github.com/larder-go/larder/internal/httprules"
)

// relay passes a response on as it comes, and invalidates what an unsafe request
// has changed.
type relay struct {
	call
	why      reason
	shortcut *shortcut // that brought the request here, if any
	target   *target   // nil unless the request is unsafe
}

// bypassStatus holds the Cache-Status of each kind of bypass.
var bypassStatus = func() (texts [reasons]string) {
	for why := range reasons {
		texts[why] = bypassOutcome(why).cacheStatus(0)
	}
	return texts
}()

func bypassOutcome(why reason) outcome {
	if why == method {
		return outcome{kind: bypass, reason: why, forward: fwdMethod}
	}
	return outcome{kind: bypass, reason: why, forward: fwdBypass}
}

// pass gives the request to the handler as it came.
func (x *exchange) pass(why reason) {
	p := &relay{why: why, shortcut: x.shortcut}
	if !httprules.Safe(x.r.Method) && x.r.Method != http.MethodConnect && x.key == "" {
		p.target = newTarget(x.r)
	}
	p.prepare(x, p, nil)
	defer func() {
		p.invalidate()
		if !p.nest.claimed() {
			x.cache.note(x.r.Context(), bypassOutcome(p.why))
		}
	}()
	p.run(x.next, x.r)
}

// invalidate runs before the client can learn of the change, and again when the
// handler ends, since it may have answered first and committed afterwards.
func (p *relay) invalidate() {
	if p.target == nil || p.nest.claim.Load() == claimedToCache {
		return
	}
	if p.nest.cache.invalidateFor(p.nest.Context, p.target, p.status < 400, httprules.Canonical(p.Header())) != nil {
		p.target = nil // it has been logged, and one timeout is enough
	}
}

func (p *relay) header() {
	p.invalidate()
	if p.shortcut != nil && !p.shortcut.holds(&p.call) {
		p.nest.cache.shortcuts.remove(p.shortcut)
		p.why = changed
	}
	p.announce(bypassStatus[p.why])
	p.sendHeader()
}

func (p *relay) write(b []byte) (int, error) { return p.client.Write(b) }
func (p *relay) flush() error                { return p.flushClient() }
func (p *relay) spoil(reason)                {}
func (p *relay) direct() bool                { return true }
