package loader

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/larder-go/larder/internal/engine"
)

// SetTTL makes the result of the load that ctx belongs to fresh for ttl from
// now, in place of [Config.TTL]. The stale windows still follow it. If ttl is
// zero or negative, the result is not stored.
//
// Like [AddTags] and [NoStore] it does nothing outside a load, so a function
// works the same without a loader.
func SetTTL(ctx context.Context, ttl time.Duration) {
	wishFor(ctx, func(w *wish) { w.expires = engine.After(ttl) })
}

// AddTags tags the result of the load that ctx belongs to. An invalidation of
// one of them beats the load even if it came before this call. A result whose
// tags break the rules of cache.Tags is not stored.
func AddTags(ctx context.Context, tags ...string) {
	wishFor(ctx, func(w *wish) { w.tags = append(w.tags, tags...) })
}

// NoStore keeps the result of the load that ctx belongs to out of the cache, and
// removes the value that it would have replaced. Its callers still get it.
func NoStore(ctx context.Context) {
	wishFor(ctx, func(w *wish) { w.noStore = true })
}

// ForKey narrows the context of a batch's load, so that [SetTTL], [AddTags] and
// [NoStore] apply to one key. K must be the batch's key type; if not, nothing of
// the load is stored.
//
//	loader.AddTags(loader.ForKey(ctx, u.ID), "team."+u.Team)
func ForKey[K comparable](ctx context.Context, key K) context.Context {
	s, _ := ctx.Value(scopeKey{}).(scope)
	if s.wishes == nil {
		return ctx
	}
	if args, ok := s.wishes.args.([]K); ok {
		s.index = slices.Index(args, key)
	} else {
		s.index = allKeys
		s.wish(func(w *wish) { w.misdirected = true })
	}
	return context.WithValue(ctx, scopeKey{}, s)
}

// wish is what a function has asked for its result.
type wish struct {
	expires     time.Time
	tags        []string
	noStore     bool
	misdirected bool
}

// wishes collects them for one call of a function.
type wishes struct {
	args any // []K, for a K that ForKey names itself

	mu    sync.Mutex
	byKey map[int]wish // by index in args, or allKeys
}

// allKeys is the index of the wish for a whole call. A key that is not in the
// call has index -1, whose wish nobody reads.
const allKeys = -2

func newWishes[K any](args []K) *wishes { return &wishes{args: args} }

// of returns the wish for the key at index, on top of that for all keys.
func (ws *wishes) of(index int) wish {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	w, own := ws.byKey[allKeys], ws.byKey[index]
	if !own.expires.IsZero() {
		w.expires = own.expires
	}
	w.tags = slices.Concat(w.tags, own.tags)
	w.noStore = w.noStore || own.noStore
	return w
}

// scope is what a load's context says about the load.
type scope struct {
	node   *node
	wishes *wishes
	index  int
}

type scopeKey struct{}

func withLoad(ctx context.Context, n *node, ws *wishes) context.Context {
	return context.WithValue(ctx, scopeKey{}, scope{n, ws, allKeys})
}

func withoutLoad(ctx context.Context) context.Context { return withLoad(ctx, nil, nil) }

// loadOf returns the load that ctx belongs to, or nil.
func loadOf(ctx context.Context) *node {
	s, _ := ctx.Value(scopeKey{}).(scope)
	return s.node
}

func wishFor(ctx context.Context, change func(*wish)) {
	if s, _ := ctx.Value(scopeKey{}).(scope); s.wishes != nil {
		s.wish(change)
	}
}

func (s scope) wish(change func(*wish)) {
	s.wishes.mu.Lock()
	defer s.wishes.mu.Unlock()
	if s.wishes.byKey == nil {
		s.wishes.byKey = make(map[int]wish)
	}
	w := s.wishes.byKey[s.index]
	change(&w)
	s.wishes.byKey[s.index] = w
}
