package middleware

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/larder-go/larder/internal/recent"
)

// latches lets one request for an entry run the handler while the others wait.
// Unlike singleflight it can wake them before the handler ends, and it hands them
// no response.
type latches struct {
	mu     sync.Mutex
	held   map[queue]*latch
	marks  recent.Map[queue, mark]
	leases map[string]int // the fleet-wide ones that holders have, by name
}

// queue is what requests must have in common for waiting to help.
type queue struct {
	slot         string
	credentialed bool          // their responses are stored far less often
	ttl          time.Duration // tells layers apart even if a middleware between them drops the context
}

// mark says that waiting in a queue has been useless.
type mark struct {
	until     time.Time
	times     int    // in a row
	purges    uint64 // how many there had been; after another, the response may differ
	tentative bool   // a single error, which the next request may not meet
}

const (
	markFor  = 10 * time.Second
	maxMarks = 1 << 14
)

type latch struct {
	table     *latches
	queue     queue
	purges    uint64 // how many there had been when it was taken
	started   time.Time
	streaming atomic.Bool
	done      chan struct{}
	news      news   // readable once done is closed
	ended     bool   // guarded by table.mu
	unlease   func() // set by the holder before it runs the handler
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
	t.held, t.leases = make(map[queue]*latch), make(map[string]int)
	t.marks.Limit = maxMarks / 2
}

// join returns the latch to wait for, or a new one that the caller holds, or nil
// if waiting is useless. A latch is given up for lost if it is older than maxWait,
// or than the last of the purges that the caller has counted.
func (t *latches) join(q queue, purges uint64, maxWait time.Duration) (l *latch, holder bool) {
	now := time.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	if m, _ := t.marks.Get(q); now.Before(m.until) && m.purges >= purges && !m.tentative {
		return nil, false
	}
	if l := t.held[q]; l != nil && l.purges >= purges && now.Sub(l.started) < maxWait {
		return l, false
	}
	return t.take(q, purges, now), true
}

// tryHold returns a new latch, or nil if the entry is being filled for anyone.
func (t *latches) tryHold(q queue, purges uint64) *latch {
	twin := q
	twin.credentialed = !q.credentialed
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.held[q] != nil || t.held[twin] != nil {
		return nil
	}
	return t.take(q, purges, time.Now())
}

func (t *latches) take(q queue, purges uint64, now time.Time) *latch {
	l := &latch{table: t, queue: q, purges: purges, started: now, done: make(chan struct{})}
	t.held[q] = l
	return l
}

// mark notes that waiting in q has been useless, which holds for the next while.
// It returns how many times in a row it has been.
func (t *latches) mark(q queue, purges uint64, failed bool) int {
	now := time.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	m, _ := t.marks.Get(q)
	if !now.Before(m.until) {
		m.times = 0
	}
	t.marks.Put(q, mark{now.Add(markFor), m.times + 1, purges, failed && m.times == 0})
	return m.times + 1
}

func (t *latches) unmark(q queue) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.marks.Delete(q)
}

// flushed notes that the holder's response is on its way. l may be nil.
func (l *latch) flushed() {
	if l != nil {
		l.streaming.Store(true)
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
	if t.held[l.queue] == l {
		delete(t.held, l.queue)
	}
	unlease := l.unlease
	t.mu.Unlock()
	close(l.done)
	if unlease != nil {
		unlease()
	}
}

// lease makes the latch's release end a fleet-wide lease too.
func (l *latch) lease(name string, release func()) {
	t := l.table
	t.mu.Lock()
	ended := l.ended
	t.leases[name]++
	l.unlease = func() {
		release()
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.leases[name]--; t.leases[name] == 0 {
			delete(t.leases, name)
		}
	}
	t.mu.Unlock()
	if ended {
		l.unlease()
	}
}

// leasing reports whether a holder in this process has the lease on name.
func (t *latches) leasing(name string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.leases[name] > 0
}
