package loader

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"
)

// board gets a ticket, or else a result, for every want.
func (p *party[K, V]) board(ctx context.Context) {
	g := p.group
	if p.seat(ctx, nil); len(p.wants) == 0 {
		return
	}
	timer := time.NewTimer(g.config.Timeout)
	defer timer.Stop()
	for len(p.wants) > 0 {
		if err := p.standBy(ctx, timer); err != nil {
			fail(p.wants, err)
			return
		}
	}
}

// standBy waits for one chance to seat more wants.
func (p *party[K, V]) standBy(ctx context.Context, timer *time.Timer) error {
	g := p.group
	if g.closed() {
		return ErrClosed
	}
	var started <-chan struct{}
	if p.mode != forced {
		var leave func()
		started, leave = g.enqueue(p.claims[0])
		defer leave()
	}
	select {
	case g.slots <- struct{}{}:
		p.seat(ctx, g.slots)
		timer.Reset(g.config.Timeout)
	case p.parent.spareSlot() <- struct{}{}:
		p.seat(ctx, p.parent.spareSlot())
		timer.Reset(g.config.Timeout)
	case <-started:
		p.seat(ctx, nil)
	case <-p.soft:
		if p.late = true; p.settle(ctx, p.wants) {
			p.wants = nil
		}
	case <-timer.C:
		return fmt.Errorf("loader: all %d of Config.MaxLoads stayed busy for %v: %w", g.config.MaxLoads, g.config.Timeout, context.DeadlineExceeded)
	case <-g.work.Closing().Done():
		return ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
	return nil
}

// seat puts as many wants as it can in running loads and new ones. slot is nil,
// or where the caller has already taken a slot for one.
func (p *party[K, V]) seat(ctx context.Context, slot slots) {
	g := p.group
	g.mu.Lock()
	var (
		fresh   []*load[K, V]
		tickets = make(map[*load[K, V]]*ticket[K, V])
		waiting int
		joined  int
	)
	for i, w := range p.wants {
		at, ok := g.claims[p.claims[i]]
		switch own := ok && slices.Contains(fresh, at.load); {
		case own:
		case ok && p.mode != forced:
			joined++
		default:
			if len(fresh) == 0 || len(fresh[len(fresh)-1].parts) == g.config.MaxBatch {
				if slot == nil {
					slot = takeFirst(p.parent.spareSlot(), g.slots)
				}
				if slot == nil || !g.work.Start(math.MaxInt) {
					p.wants[waiting], p.claims[waiting] = w, p.claims[i]
					waiting++
					continue
				}
				slot, fresh = nil, append(fresh, g.newLoad(ctx, p.mode, newPermit(slot, p.parent)))
			}
			at = fresh[len(fresh)-1].add(w, p.claims[i])
			g.claims[p.claims[i]] = at
			g.wake(p.claims[i])
		}
		t := tickets[at.load]
		if t == nil {
			t = &ticket[K, V]{load: at.load}
			tickets[at.load], p.tickets = t, append(p.tickets, t)
		}
		t.wants, t.indexes = append(t.wants, w), append(t.indexes, at.index)
	}
	// A load gives up its claims under g.mu before it ends. So each of these is
	// new, and starts here, or is still in flight, and is joined.
	for l, t := range tickets {
		t.landed = g.flights.DoChan(l.name, l.fly)
	}
	g.mu.Unlock()

	p.wants, p.claims = p.wants[:waiting], p.claims[:waiting]
	if slot != nil {
		<-slot
	}
	if p.mode != background {
		g.noteCollapsed(ctx, joined)
	}
}

// newLoad returns an empty load that owns a slot. The caller holds g.mu.
func (g *group[K, V]) newLoad(ctx context.Context, m mode, permit *permit) *load[K, V] {
	g.serial++
	l := &load[K, V]{
		group: g, name: strconv.FormatUint(g.serial, 36), values: context.WithoutCancel(ctx),
		forced: m == forced, unattended: m == background,
		node: &node{parent: loadOf(ctx), loader: g.reporter, permit: permit},
	}
	l.storeDown.Store(m == storeDown)
	l.holders.Store(1)
	return l
}

// queue is the callers who wait for a slot to load one claim. Without it: A and B
// wait, A gets the only free slot, and B waits on for a slot that it does not need.
type queue struct {
	callers int
	started chan struct{} // closed when a load takes the claim
}

// enqueue returns a channel that is closed once a load has taken c, and a
// function that ends the wait.
func (g *group[K, V]) enqueue(c claim) (started <-chan struct{}, leave func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	q := g.queues[c]
	if q == nil {
		q = &queue{started: make(chan struct{})}
		g.queues[c] = q
	}
	q.callers++
	if _, ok := g.claims[c]; ok { // taken since the caller looked
		g.wake(c)
	}
	return q.started, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		if q.callers--; q.callers == 0 && g.queues[c] == q {
			delete(g.queues, c)
		}
	}
}

// wake sends those who queue for c to join its load. The caller holds g.mu.
func (g *group[K, V]) wake(c claim) {
	if q := g.queues[c]; q != nil {
		close(q.started)
		delete(g.queues, c)
	}
}
