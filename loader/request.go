package loader

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/larder-go/larder/store"
)

// mode is the occasion of a request for loads.
type mode int

const (
	missed     mode = iota
	storeDown       // a miss because the store failed, which is not asked again
	background      // nobody waits for the result
	forced          // Refresh
)

// claim is what callers must have in common to share a load. An invalidation
// changes the fence, in whichever process it is made, so callers who come after
// it do not find the loads that began before.
type claim struct {
	key     string
	fence   store.Fence
	changes uint64 // the stand-in for a fence while the store gives none
}

// place is where a key is in a load.
type place[K, V any] struct {
	load  *load[K, V]
	index int
}

// ticket is a caller's share in one load.
type ticket[K, V any] struct {
	load    *load[K, V]
	landed  <-chan singleflight.Result
	wants   []*want[K, V]
	indexes []int
}

func keysOf[K, V any](wants []*want[K, V]) []string {
	keys := make([]string, len(wants))
	for i, w := range wants {
		keys[i] = w.key
	}
	return keys
}

func fail[K, V any](wants []*want[K, V], err error) {
	for _, w := range wants {
		w.result = result[V]{err: err}
	}
}

// obtain gives each of a caller's misses a result.
func (g *group[K, V]) obtain(ctx context.Context, wants []*want[K, V], storeFailed bool) {
	if storeFailed {
		g.request(ctx, wants, storeDown)
		return
	}
	g.request(ctx, wants, missed)
	failed := slices.DeleteFunc(wants, func(w *want[K, V]) bool { return !w.fallback || !w.failed() })
	if len(failed) > 0 && ctx.Err() == nil {
		g.fallBack(ctx, failed, "stale-if-error")
	}
}

// request starts or joins a load for each of wants, and waits for the results.
func (g *group[K, V]) request(ctx context.Context, wants []*want[K, V], m mode) {
	if len(wants) == 0 {
		return
	}
	keys := keysOf(wants)
	caller := loadOf(ctx)
	if caller.within(g.reporter, keys) {
		fail(wants, ErrCycle)
		return
	}
	var soft <-chan time.Time
	if g.config.SoftTimeout > 0 && m == missed {
		timer := time.NewTimer(g.config.SoftTimeout)
		defer timer.Stop()
		soft = timer.C
	}

	claims := g.claimsFor(ctx, keys, m)
	if err := ctx.Err(); err != nil {
		fail(wants, err)
		return
	}
	p := party[K, V]{group: g, wants: slices.Clone(wants), claims: claims, mode: m, soft: soft}
	p.board(ctx)
	for _, t := range p.tickets {
		p.await(ctx, caller, t)
	}
}

func (g *group[K, V]) claimsFor(ctx context.Context, keys []string, m mode) []claim {
	var fences []store.Fence
	if m != storeDown {
		fences, _ = g.cache.Fence(ctx, keys, m == forced) // without, the result is not stored
	}
	claims := make([]claim, len(keys))
	for i, key := range keys {
		if len(fences) == len(keys) {
			claims[i] = claim{key: key, fence: fences[i]}
		} else {
			claims[i] = claim{key: key, changes: g.cache.Changes().Count(key)}
		}
	}
	return claims
}

// party is one call's wants on their way through the loads.
type party[K, V any] struct {
	group   *group[K, V]
	mode    mode
	wants   []*want[K, V] // those without a ticket yet
	claims  []claim       // theirs
	tickets []*ticket[K, V]
	soft    <-chan time.Time
	late    bool // the soft timeout has passed
}

// board gets a ticket, or else a result, for every want.
func (p *party[K, V]) board(ctx context.Context) {
	g := p.group
	if p.seat(ctx, false); len(p.wants) == 0 {
		return
	}
	timer := time.NewTimer(g.config.Timeout)
	defer timer.Stop()
	for len(p.wants) > 0 {
		select {
		case g.slots <- struct{}{}:
			p.seat(ctx, true)
			timer.Reset(g.config.Timeout)
			continue
		case <-p.soft:
			if p.late = true; !p.settle(ctx, p.wants) {
				continue
			}
		case <-timer.C:
			fail(p.wants, fmt.Errorf("loader: all %d of Config.MaxLoads stayed busy for %v: %w", g.config.MaxLoads, g.config.Timeout, context.DeadlineExceeded))
		case <-g.closing.Done():
			fail(p.wants, ErrClosed)
		case <-ctx.Done():
			fail(p.wants, ctx.Err())
		}
		return
	}
}

// seat puts as many wants as it can in running loads and new ones. slot says
// that the caller has already taken a slot for one.
func (p *party[K, V]) seat(ctx context.Context, slot bool) {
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
		case ok && (p.mode != forced || at.load.forced && p.claims[i].fence != ""):
			joined++
		default:
			if len(fresh) == 0 || len(fresh[len(fresh)-1].parts) == g.config.MaxBatch {
				if g.closing.Err() != nil || !slot && !g.trySlot() {
					p.wants[waiting], p.claims[waiting] = w, p.claims[i]
					waiting++
					continue
				}
				slot, fresh = false, append(fresh, g.newLoad(ctx, p.mode))
			}
			at = fresh[len(fresh)-1].add(w, p.claims[i])
			g.claims[p.claims[i]] = at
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
	if slot {
		<-g.slots
	}
	if p.mode != background {
		g.noteCollapsed(ctx, joined)
	}
}

func (g *group[K, V]) trySlot() bool {
	select {
	case g.slots <- struct{}{}:
		return true
	default:
		return false
	}
}

// newLoad returns an empty load that owns a slot. The caller holds g.mu.
func (g *group[K, V]) newLoad(ctx context.Context, m mode) *load[K, V] {
	g.serial++
	g.busy++
	l := &load[K, V]{
		group: g, name: strconv.FormatUint(g.serial, 36), values: context.WithoutCancel(ctx),
		forced: m == forced, unattended: m == background,
		node: &node{parent: loadOf(ctx), loader: g.reporter},
	}
	l.holders.Store(1)
	return l
}

// await waits for a ticket's load. caller is the load that is waiting, if any.
func (p *party[K, V]) await(ctx context.Context, caller *node, t *ticket[K, V]) {
	defer caller.stopWaiting(t.load.node)
	if !caller.waitFor(t.load.node) {
		fail(t.wants, ErrCycle)
		return
	}
	for {
		if p.late && len(t.landed) == 0 && p.settle(ctx, t.wants) {
			return
		}
		select {
		case <-t.landed:
			for i, w := range t.wants {
				w.result = p.group.copyOf(t.load.parts[t.indexes[i]].result)
			}
			return
		case <-p.soft:
			p.late = true
		case <-ctx.Done():
			fail(t.wants, ctx.Err())
			return
		}
	}
}

// settle reports whether stale values could be found for all of wants.
func (p *party[K, V]) settle(ctx context.Context, wants []*want[K, V]) bool {
	if slices.ContainsFunc(wants, func(w *want[K, V]) bool { return !w.fallback }) {
		return false
	}
	return len(p.group.fallBack(ctx, wants, "soft-timeout")) == 0
}

// copyOf returns r with a value of its own. A value that the codec cannot copy,
// such as a cyclic one, is shared rather than withheld.
func (g *group[K, V]) copyOf(r result[V]) result[V] {
	if r.err == nil {
		if v, err := g.cache.Copy(r.value); err == nil {
			r.value = v
		}
	}
	return r
}
