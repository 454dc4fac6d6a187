package middleware

import (
	"net/http"
	"sync"
	"time"

	"github.com/larder-go/larder/internal/httprules"
)

// send gives the client the header, and what has been held back.
func (f *fill) send() {
	if f.course != held {
		return
	}
	o := f.outcome
	if f.recording {
		o.reason = flushed
		f.changes = f.completed(f.changes, f.recorded, true)
	}
	if f.changes != nil {
		f.rewind(f.changes)
	}
	if f.recording {
		f.wire = httprules.Canonical(f.Header()).Clone()
		f.latch.flushed()
	}
	f.announce(o.cacheStatus(0))
	if f.judging && f.notModified(f.asked, f.status, false) {
		f.course = answered
		f.sendNotModified()
		return
	}
	f.course = sent
	f.sendHeader()
	if len(f.recorded) > 0 {
		_, _ = f.writeClient(f.recorded) // a later write or flush tells the handler
	}
}

// rewind makes the header what outer middleware left, with changes. As in
// net/http, what the handler did to it after the status does not count.
func (f *fill) rewind(changes []field) {
	f.before.restore(f.Header())
	apply(f.Header(), changes, 0)
}

func (f *fill) write(p []byte) (int, error) {
	if f.recording {
		if len(p) > 0 && f.status == http.StatusNoContent {
			return 0, http.ErrBodyNotAllowed
		}
		if why := f.record(p); why != none {
			f.forgo(why)
			f.send()
			f.release()
		}
	}
	switch f.course {
	case held:
		return len(p), nil
	case sent:
		return f.writeClient(p)
	}
	// Nobody wants this. Past the limit, stop a handler that could go on for long.
	if f.discarded += len(p); !f.recording && f.course == answered && f.discarded > f.cache.config.MaxBodyBytes {
		_ = f.flushClient() // the handler may now abort the connection
		return 0, http.ErrBodyNotAllowed
	}
	return len(p), nil
}

// scratch holds a small recording. Nothing may point into it once the fill ends.
type scratch [16 << 10]byte

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// record appends p to the recording, or returns why it cannot.
func (f *fill) record(p []byte) reason {
	config := &f.cache.config
	size := len(f.recorded) + len(p)
	switch {
	case size > config.MaxBodyBytes:
		return tooLarge
	case f.declared >= 0 && int64(size) > f.declared:
		return incomplete
	case size > cap(f.recorded):
		room := min(max(size, 2*cap(f.recorded), int(f.declared)), config.MaxBodyBytes)
		if more := int64(room - cap(f.recorded)); f.cache.buffered.Add(more) > config.MaxBufferBytes {
			f.cache.buffered.Add(-more)
			return busy
		}
		if room > len(f.scratch) {
			f.recorded = append(make([]byte, 0, room), f.recorded...)
			break
		}
		if f.scratch == nil {
			f.scratch = scratches.Get().(*scratch)
		}
		f.recorded = f.scratch[:len(f.recorded):room]
	}
	f.recorded = append(f.recorded, p...)
	return none
}

// release frees the recording.
func (f *fill) release() {
	f.cache.buffered.Add(-int64(cap(f.recorded)))
	f.recorded = nil
	if f.scratch != nil {
		scratches.Put(f.scratch)
		f.scratch = nil
	}
}

func (f *fill) flush() error {
	if f.course == held && f.recording && f.judging && f.notModified(f.asked, f.status, false) {
		return nil // a 304 can wait, and a client who has it may hang up before the end
	}
	if f.send(); f.course == confirmed || f.course == covered {
		return nil
	}
	defer f.watchClient()()
	return f.flushClient()
}

func (f *fill) writeClient(p []byte) (int, error) {
	defer f.watchClient()()
	n, err := f.client.Write(p)
	if err != nil && f.recording {
		f.forgo(cancelled)
	}
	return n, err
}

// maxStall is how long in all the client of a flushed response may keep the
// waiters waiting. Then one of them takes over.
const maxStall = 250 * time.Millisecond

// watchClient times a write to the client, until the function it returns is called.
func (f *fill) watchClient() (stop func()) {
	if !f.recording || f.latch == nil {
		return func() {}
	}
	started := time.Now()
	timer := time.AfterFunc(maxStall-f.stalled, func() { f.latch.release(news{verdict: lookAgain}) })
	return func() {
		timer.Stop()
		f.stalled += time.Since(started)
	}
}

func (f *fill) spoil(why reason) {
	if f.outcome.reason != none || f.course == confirmed || f.course == covered {
		return
	}
	if f.forgo(why); f.status != 0 {
		f.send()
		f.release()
	}
}

func (f *fill) direct() bool { return f.course == sent && !f.recording }
