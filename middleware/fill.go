package middleware

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/larder-go/larder/internal/httprules"
	"github.com/larder-go/larder/store"
)

// fill is a run of the handler whose response may be stored. It holds the
// response back until it is stored, so that a slow client cannot keep the waiters
// waiting. A response that will not be stored, or is flushed, goes out at once.
type fill struct {
	exchange
	call
	latch      *latch
	background bool
	fence      store.Fence
	purged     uint64 // the count of purges when it began
	target     *target
	asked      http.Header // the request's header before the handler had it
	before     snapshot    // the response's header likewise
	validating bool        // the handler was given the stored response's validators
	judging    bool        // it was not given the client's, so they are judged here
	requested  time.Time
	received   time.Time

	course    course
	outcome   outcome
	admission admission
	changes   []field     // the handler's, to the header
	wire      http.Header // the whole header, if it was flushed
	saved     string      // the key that the response was stored under
	urlTags   []string
	declared  int64 // Content-Length, or -1
	recording bool
	recorded  []byte
	scratch   *scratch
	discarded int
	stalled   time.Duration // in writes to the client
}

// course is where the handler's output goes, besides the recording.
type course uint8

const (
	held      course = iota // nowhere yet
	sent                    // to the client
	answered                // nowhere: the client has had a 304
	confirmed               // nowhere: the handler has confirmed the stored response
	covered                 // nowhere: a stale response will replace this error
)

// fill runs the handler and stores its response if it may. l is nil or the latch
// that others wait on. hopeless says that the last such response was not stored,
// so the handler may as well see the client's conditions.
func (x *exchange) fill(l *latch, hopeless bool) {
	f := &fill{exchange: *x, latch: l}
	f.start(hopeless)
}

func (f *fill) start(hopeless bool) {
	ctx := f.r.Context()
	if f.latch != nil {
		f.purged = f.latch.purges
	} else {
		f.purged = f.purges()
	}
	if !f.storeDown {
		if fences, err := f.cache.entries.Fence(ctx, []string{store.AnyKey}, false); err == nil {
			f.fence = fences[0]
		}
		f.storeDown = f.fence == ""
	}
	f.outcome = outcome{kind: miss, forward: f.forward}
	if f.found.Found && httprules.HasValidator(f.found.Value.header()) {
		// Read it again behind the fence. Otherwise: it is found, then purged, then
		// the fence is taken, and a 304 stores the purged body anew.
		f.lookup()
	}
	f.target, f.asked, f.before = newTarget(f.r), f.r.Header.Clone(), takeSnapshot(f.w.Header())
	if f.outer = f.before.header; f.outer == nil {
		f.outer = http.Header{}
	}
	f.prepare(&f.exchange, f, f.latch)
	f.setConditions(hopeless)

	returned := false
	f.requested = time.Now()
	defer func() {
		if !returned {
			f.abort()
		}
		f.release()
		f.account()
	}()
	f.run(f.next, f.r)
	returned = true
	if !f.nest.claimed() {
		f.cache.noteLoad(ctx, time.Since(f.requested))
	}
	f.finish()
}

// setConditions replaces the client's conditions by the cache's own. A 304 to the
// client's would leave nothing to store.
func (f *fill) setConditions(hopeless bool) {
	var stored http.Header
	if f.found.Found && f.request.Method != http.MethodPost {
		stored = f.found.Value.header()
	}
	f.validating = httprules.HasValidator(stored)
	f.judging = f.conditional && (f.validating || !hopeless)
	if !f.validating && !f.judging {
		return
	}
	h := f.asked.Clone()
	if h == nil {
		h = make(http.Header)
	}
	delete(h, "If-None-Match")
	delete(h, "If-Modified-Since")
	if etag := stored.Get("Etag"); etag != "" {
		h.Set("If-None-Match", etag)
	}
	if modified := stored.Get("Last-Modified"); modified != "" {
		h.Set("If-Modified-Since", modified)
	}
	f.request.Header = h
}

// header sets the response's course.
func (f *fill) header() {
	f.received = time.Now()
	h := httprules.Canonical(f.Header())
	if f.request.Method == http.MethodPost && len(h["Cache-Group-Invalidation"]) > 0 {
		_ = f.cache.invalidateFor(f.r.Context(), f.target, false, h) // logged and counted
	}
	f.declared = -1
	if lines := h["Content-Length"]; len(lines) > 0 {
		if n, err := strconv.ParseInt(lines[0], 10, 64); err == nil && n >= 0 {
			f.declared = n
		}
	}

	why := f.outcome.reason
	switch {
	case f.confirms(h):
		f.course, f.changes = confirmed, f.before.changes(f.Header())
		return
	case f.covers():
		f.course = covered
		f.latch.release(news{verdict: sourceFailed, status: f.status})
		return
	case f.nest.claimed():
		why = innerPolicy
	case why != none:
	case f.request.Method == http.MethodHead:
		why = method
	case f.background && f.status >= 500:
		why = statusCode // the stale response is still the better one
	default:
		if f.admission, why = f.admit(f.status, h); why == none && f.declared > int64(f.cache.config.MaxBodyBytes) {
			why = tooLarge
		}
	}
	if why != none {
		f.forgo(why)
		f.send()
		return
	}
	f.recording, f.changes = true, f.before.changes(f.Header())
}

// confirms reports whether the handler has said that the stored response is current.
func (f *fill) confirms(h http.Header) bool {
	if !f.validating {
		return false
	}
	e := f.found.Value
	if f.status == http.StatusNotModified {
		return true
	}
	if f.request.Method != http.MethodHead || f.status != e.status {
		return false
	}
	// RFC 9111, section 4.3.5.
	stored := e.header()
	shared := h.Get("Etag") != "" && stored.Get("Etag") != "" || h.Get("Last-Modified") != "" && stored.Get("Last-Modified") != ""
	return shared && httprules.Confirms(h, stored) && (f.declared < 0 || f.declared == int64(len(e.body)))
}

// covers reports whether a stale response can replace the handler's error. It is
// read anew, as it may have been purged or outlived its window meanwhile.
func (f *fill) covers() bool {
	if f.background || f.nest.claimed() || errors.Is(f.r.Context().Err(), context.Canceled) || !f.standsIn(f.status) {
		return false
	}
	f.lookupWith(f.asked)
	return f.standsIn(f.status)
}

// forgo gives up storing, and lets the waiters go.
func (f *fill) forgo(why reason) {
	f.recording, f.outcome.reason = false, why
	switch {
	case f.r.Context().Err() != nil, // whatever the handler made of that says nothing of the URL
		why == cancelled, why == panicked, why == invalidated, why == storeError:
		f.latch.release(news{verdict: lookAgain}) // the next run may well succeed
	case why == incomplete:
		f.cache.latches.mark(f.queue(), f.purged, true)
		f.latch.release(news{verdict: lookAgain})
	case f.status >= 500:
		if !f.found.Found {
			f.cache.latches.mark(f.queue(), f.purged, true)
		}
		f.latch.release(news{verdict: sourceFailed, status: f.status})
	case why == busy, f.status == http.StatusNotModified, f.inconclusive():
		f.latch.release(news{verdict: goAlone})
	default:
		f.dropStored()
		if why != innerPolicy && why != method && f.cache.latches.mark(f.queue(), f.purged, false) >= refusalsForShortcut {
			f.offerShortcut(why)
		}
		f.latch.release(news{verdict: goAlone})
	}
}

// inconclusive reports whether the answer to a HEAD says nothing against the stale
// response, which may yet stand in for an error.
func (f *fill) inconclusive() bool {
	return f.request.Method == http.MethodHead && !f.validating && f.found.Found && !f.found.Fresh() && f.status == f.found.Value.status
}

// abort cleans up after a panic, which goes on. A recoverer further out must not
// send its 500 with the header of a response that was held back.
func (f *fill) abort() {
	f.forgo(panicked)
	if f.course != sent && f.course != answered && f.status != 0 {
		f.before.restore(f.Header())
	}
}

func (f *fill) account() {
	if f.nest.claimed() {
		f.addShortcut(&shortcut{why: innerPolicy})
	}
	if f.background {
		f.outcome.kind = refreshed
	}
	if !f.nest.claimed() && f.outcome.kind != stale { // serve has counted that
		f.cache.note(f.r.Context(), f.outcome)
	}
}
