package loader

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"github.com/larder-go/larder/internal/engine"
	"github.com/larder-go/larder/internal/keys"
)

// load is one flight, for one key or several.
type load[K, V any] struct {
	group      *group[K, V]
	name       string
	values     context.Context // the first caller's, without its cancellation
	node       *node
	parts      []*part[K, V]
	forced     bool
	unattended bool // a failure may reach no caller
	storeDown  atomic.Bool
	holders    atomic.Int32 // of the slot: the flight, and the function while it runs
}

// part is one key of a load. Waiters read its result once the flight has ended.
type part[K, V any] struct {
	claim
	result[V]
	arg  K
	left time.Duration
}

func (l *load[K, V]) add(w *want[K, V], c claim) place[K, V] {
	l.parts = append(l.parts, &part[K, V]{claim: c, arg: l.group.keyer.Copy(w.arg), left: w.left})
	l.node.keys = append(l.node.keys, w.key)
	l.unattended = l.unattended || w.fallback
	if c.fence == "" {
		l.storeDown.Store(true)
	}
	return place[K, V]{l, len(l.parts) - 1}
}

// fly gives every part a result. It has the signature that singleflight wants.
func (l *load[K, V]) fly() (any, error) {
	g := l.group
	defer l.land()
	ctx, stop := g.work.Context(l.values, engine.Longest)
	defer stop()

	turn := g.cache.NewTurn(g.config.Timeout / 2)
	for pending := slices.Clone(l.parts); ; {
		var busy []bool
		release := func() {}
		if !l.forced && !l.storeDown.Load() {
			if busy, release = turn.Take(ctx, leaseNames(pending)); turn.Err != nil {
				l.storeDown.Store(true)
			}
		}
		var ours []*part[K, V]
		ours, pending = l.lookAgain(ctx, pending, busy)
		l.compute(ctx, ours)
		release()
		if len(pending) == 0 {
			return nil, nil
		}
		// A function that timed out and still runs is using the load's one slot.
		if l.holders.Load() > 1 || turn.Wait(ctx) != nil {
			failParts(pending, l.interruption())
			return nil, nil
		}
	}
}

// leaseNames includes the fences, so that nobody in the fleet waits for a load
// that an invalidation has overtaken.
func leaseNames[K, V any](parts []*part[K, V]) []string {
	names := make([]string, len(parts))
	for i, p := range parts {
		names[i] = keys.Digest(keys.AppendPart(keys.AppendPart(nil, p.key), string(p.fence)))
	}
	return names
}

// lookAgain settles the parts that have been stored meanwhile, and divides the
// rest by whether another process is loading them. Without it: B misses, A's
// load stores and ends, and B loads a second time.
func (l *load[K, V]) lookAgain(ctx context.Context, parts []*part[K, V], busy []bool) (ours, theirs []*part[K, V]) {
	if l.forced || l.storeDown.Load() {
		return parts, nil
	}
	keys := make([]string, len(parts))
	for i, p := range parts {
		keys[i] = p.key
	}
	items, err := l.group.cache.ReadAll(ctx, keys)
	if err != nil {
		l.storeDown.Store(true)
		return parts, nil
	}
	for i, p := range parts {
		switch {
		case items[i].Left > p.left: // fresher than what the caller saw
			p.result = resultOf(&items[i])
		case busy != nil && busy[i]:
			theirs = append(theirs, p)
		default:
			ours = append(ours, p)
		}
	}
	return ours, theirs
}

// compute calls the function for parts, and stores what it returns before the
// flight ends.
func (l *load[K, V]) compute(ctx context.Context, parts []*part[K, V]) {
	if len(parts) == 0 {
		return
	}
	g := l.group
	if g.closed() {
		failParts(parts, ErrClosed)
		return
	}
	args := make([]K, len(parts))
	for i, p := range parts {
		args[i] = p.arg
	}
	wishes := newWishes(args)
	started := time.Now()
	results, err := l.call(withLoad(ctx, l.node, wishes), args)
	cost := time.Since(started)
	g.noteLoad(l.values, cost, err)
	if err != nil {
		failParts(parts, err)
		if l.unattended && !errors.Is(err, ErrClosed) {
			g.reporter.Warn(l.values, "refresh failed", "error_type", fmt.Sprintf("%T", err))
		}
		return
	}
	for i, p := range parts {
		p.result = g.copyOf(results[i]) // the function may still hold the original
	}
	l.save(ctx, parts, wishes, cost)
}

// call runs the function on a goroutine of its own, so that the flight survives
// a panic or Goexit, and can end without a function that never returns.
func (l *load[K, V]) call(ctx context.Context, args []K) ([]result[V], error) {
	type answer struct {
		results []result[V]
		err     error
	}
	// The time starts here, so that a slow store cannot use it up.
	ctx, cancel := context.WithTimeout(ctx, l.group.config.Timeout)
	defer cancel()
	answered := make(chan answer, 1)
	l.holders.Add(1)
	go func() {
		var a answer
		returned := false
		defer func() {
			if !returned {
				p := &PanicError{Value: recover(), Stack: debug.Stack()}
				l.group.reporter.Panicked(l.values, "the function panicked", p.Stack)
				a.err = p
			}
			l.letGo()
			answered <- a
		}()
		a.results, a.err = l.group.source(ctx, args)
		returned = true
	}()
	select {
	case a := <-answered:
		if ctx.Err() == nil {
			return a.results, a.err
		}
	case <-ctx.Done():
	}
	return nil, l.interruption()
}

// interruption is the error for a load whose context has ended.
func (l *load[K, V]) interruption() error {
	if l.group.closed() {
		return ErrClosed
	}
	return fmt.Errorf("loader: no result within Config.Timeout (%v): %w", l.group.config.Timeout, context.DeadlineExceeded)
}

func failParts[K, V any](parts []*part[K, V], err error) {
	for _, p := range parts {
		p.result = result[V]{err: err}
	}
}

// land frees the load's keys for other loads.
func (l *load[K, V]) land() {
	g := l.group
	l.node.ended.Store(true)
	g.mu.Lock()
	for _, p := range l.parts {
		if g.claims[p.claim].load == l {
			delete(g.claims, p.claim)
		}
		g.remember(p.key, p.failed())
	}
	g.mu.Unlock()
	l.letGo()
}

func (l *load[K, V]) letGo() {
	if l.holders.Add(-1) > 0 {
		return
	}
	l.node.permit.release()
	l.group.work.Done()
}
