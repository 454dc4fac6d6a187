package redisstore

import (
	"context"
	"errors"
	"sync"
	"time"
)

// convoy lets a crowd that asks the same question share round trips. While one
// trip is under way, all who come ride on the next. None joins the trip under way:
// it may have been answered before a change that the caller has already seen.
type convoy[T any] struct {
	mu   sync.Mutex
	next map[question]*ride[T] // has a key while a trip is under way
}

type question struct{ namespace, key string }

type ride[T any] struct {
	done   chan struct{}
	answer T
	err    error
}

// ask returns the answer of a trip that began after the call, by c's deadline.
func (v *convoy[T]) ask(c call, q question, trip func(call) (T, error)) (answer T, err error) {
	v.mu.Lock()
	r, underWay := v.next[q]
	if underWay && r == nil {
		r = &ride[T]{done: make(chan struct{})}
	}
	if v.next == nil {
		v.next = make(map[question]*ride[T])
	}
	v.next[q] = r
	v.mu.Unlock()

	if !underWay {
		defer func() { v.depart(c.Store, q, trip, err) }()
		return trip(c)
	}
	timer := time.NewTimer(time.Until(c.deadline))
	defer timer.Stop()
	select {
	case <-r.done:
		return r.answer, r.err
	case <-timer.C:
		return answer, errTimeout
	case <-c.ctx.Done():
		return answer, c.ctx.Err()
	}
}

// depart starts the next trip, if anybody waits for one. If the last timed out,
// they have waited for nothing too, and are spared a second wait.
func (v *convoy[T]) depart(s *Store, q question, trip func(call) (T, error), last error) {
	timedOut := errors.Is(last, errTimeout)
	v.mu.Lock()
	r := v.next[q]
	if v.next[q] = nil; r == nil || timedOut {
		delete(v.next, q)
	}
	v.mu.Unlock()
	switch {
	case r == nil:
	case timedOut:
		r.err = last
		close(r.done)
	default:
		go func() {
			r.answer, r.err = trip(s.newRead(context.Background()))
			close(r.done)
			v.depart(s, q, trip, r.err)
		}()
	}
}
