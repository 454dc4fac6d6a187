package middleware

import (
	"sync"
	"time"

	"github.com/larder-go/larder/internal/recent"
)

// latches lets one request for an entry run the handler while the others wait.
// Unlike singleflight it can wake them before the handler ends, and it hands them
// no response.
type latches struct {
	mu    sync.Mutex
	held  map[latchID]*latch
	marks recent.Map[queue, time.Time] // until when waiting is known to be useless
}

// queue is what requests must have in common for waiting to help.
type queue struct {
	slot         string
	credentialed bool          // their responses are stored far less often
	ttl          time.Duration // tells layers apart even if a middleware between them drops the context
}

// latchID adds the count of purges, so that a request that comes after one does
// not wait for a fill that began before.
type latchID struct {
	queue
	purges uint64
}

const (
	markFor  = 10 * time.Second
	maxMarks = 1 << 14
)

type latch struct {
	table   *latches
	id      latchID
	started time.Time
	done    chan struct{}
	news    news   // readable once done is closed
	ended   bool   // guarded by table.mu
	unlease func() // set by the holder before it runs the handler
}

// news is all that waiters learn.
type news struct {
	verdict verdict
	status  int    // for sourceFailed
	spare   *spare // for lookAgain, if the store failed
}

type verdict uint8

const (
	lookAgain    verdict = iota // and take over if there is still nothing
	goAlone                     // to the handler, side by side
	sourceFailed                // use a stale response, or go alone
)

func (t *latches) init() {
	t.held = make(map[latchID]*latch)
	t.marks.Limit = maxMarks / 2
}

// join returns the latch to wait for, or a new one that the caller holds, or nil
// if waiting is useless. A latch older than maxWait is given up for lost.
func (t *latches) join(id latchID, maxWait time.Duration) (l *latch, holder bool) {
	now := time.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	if until, ok := t.marks.Get(id.queue); ok && now.Before(until) {
		return nil, false
	}
	if l := t.held[id]; l != nil && now.Sub(l.started) < maxWait {
		return l, false
	}
	return t.take(id, now), true
}

// tryHold returns a new latch, or nil if there is one.
func (t *latches) tryHold(id latchID) *latch {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.held[id] != nil {
		return nil
	}
	return t.take(id, time.Now())
}

func (t *latches) take(id latchID, now time.Time) *latch {
	l := &latch{table: t, id: id, started: now, done: make(chan struct{})}
	t.held[id] = l
	return l
}

// mark notes whether waiting in q is useless, for the next while.
func (t *latches) mark(q queue, useless bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if useless {
		t.marks.Put(q, time.Now().Add(markFor))
	} else {
		t.marks.Delete(q)
	}
}

// release wakes the waiters. Only the first call counts, and l may be nil.
func (l *latch) release(n news) {
	if l == nil {
		return
	}
	t := l.table
	t.mu.Lock()
	if l.ended {
		t.mu.Unlock()
		return
	}
	l.ended, l.news = true, n
	if t.held[l.id] == l {
		delete(t.held, l.id)
	}
	unlease := l.unlease
	t.mu.Unlock()
	close(l.done)
	if unlease != nil {
		unlease()
	}
}

// lease makes the latch's release end a fleet-wide lease too.
func (l *latch) lease(unlease func()) {
	l.table.mu.Lock()
	ended := l.ended
	l.unlease = unlease
	l.table.mu.Unlock()
	if ended {
		unlease()
	}
}
