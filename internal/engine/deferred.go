package engine

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/larder-go/larder/store"
)

// deferrals indexes the writes that wait in all the queues of one Cache, so that
// a later write or invalidation beats them whichever way it comes.
type deferrals struct {
	keys  atomic.Int64 // len(byKey), for writers that have nothing to beat
	mu    sync.Mutex   // also guards the queues
	byKey map[string][]*deferred
}

type deferred struct {
	write   store.Write
	queue   *Queue
	landing chan struct{} // while a commit carries it; closed when that ends
}

// Queue holds the deferred writes of one pool.
type Queue struct {
	base       *base
	committing sync.Mutex
	writes     map[string]*deferred
	bytes      int
}

// NewQueue returns an empty Queue.
func (b *base) NewQueue() *Queue { return &Queue{base: b, writes: make(map[string]*deferred)} }

// Size returns the number of queued writes and the bytes of their values.
func (q *Queue) Size() (writes, bytes int) {
	q.base.deferrals.mu.Lock()
	defer q.base.deferrals.mu.Unlock()
	return len(q.writes), q.bytes
}

// Put queues w in place of any write to its key, unless that would take a queue
// that is not empty past one of the limits.
func (q *Queue) Put(w store.Write, maxWrites, maxBytes int) bool {
	ds := &q.base.deferrals
	ds.mu.Lock()
	defer ds.mu.Unlock()
	old, writes, bytes := q.writes[w.Key], len(q.writes), q.bytes
	if old != nil {
		writes, bytes = writes-1, bytes-len(old.write.Value)
	}
	if writes > 0 && (writes >= maxWrites || bytes+len(w.Value) > maxBytes) {
		return false
	}
	if old != nil {
		ds.remove(old)
	}
	d := &deferred{write: w, queue: q}
	q.writes[w.Key] = d
	q.bytes += len(w.Value)
	ds.index(w.Key, append(ds.byKey[w.Key], d))
	return true
}

// Peek returns the queued write to key as a read would find it, and whether
// there is one.
func (c *Cache[V]) Peek(ctx context.Context, q *Queue, key string) (it Item[V], queued bool) {
	c.deferrals.mu.Lock()
	var w store.Write
	if d := q.writes[key]; d != nil {
		w, queued = d.write, true
	}
	c.deferrals.mu.Unlock()
	if queued {
		e := store.Entry{Value: w.Value, Tags: w.Tags, TTL: store.Forever}
		if !w.Expires.IsZero() {
			e.TTL = time.Until(w.Expires)
		}
		c.unpack(ctx, &e, &it)
	}
	return it, queued
}

// Commit sends the queued writes to the store in one call. If the store fails
// they stay queued. One that it refuses is reported and dropped, since it would
// be refused again.
func (q *Queue) Commit(ctx context.Context) error {
	q.committing.Lock()
	defer q.committing.Unlock()
	ds := &q.base.deferrals
	landing := make(chan struct{})
	defer close(landing)

	ds.mu.Lock()
	batch := slices.Collect(maps.Values(q.writes))
	writes := make([]store.Write, len(batch))
	var earlier []*deferred
	for i, d := range batch {
		d.landing, writes[i] = landing, d.write
		rivals := ds.byKey[d.write.Key]
		earlier = append(earlier, rivals[:slices.Index(rivals, d)]...)
	}
	ds.beat(earlier, ds.remove)

	refusal, err := q.base.overwrite(ctx, writes)

	ds.mu.Lock()
	defer ds.mu.Unlock()
	for _, d := range batch {
		d.landing = nil
		if err == nil || q.writes[d.write.Key] != d {
			ds.remove(d)
		}
	}
	return errors.Join(refusal, err)
}

func (ds *deferrals) index(key string, list []*deferred) {
	if ds.byKey == nil {
		ds.byKey = make(map[string][]*deferred)
	}
	if ds.byKey[key] = list; len(list) == 0 {
		delete(ds.byKey, key)
	}
	ds.keys.Store(int64(len(ds.byKey)))
}

// remove takes d out of its queue. It stays in the index while a commit carries
// it, so that every writer who comes meanwhile waits for that commit.
func (ds *deferrals) remove(d *deferred) {
	key, q := d.write.Key, d.queue
	if q.writes[key] == d {
		delete(q.writes, key)
		q.bytes -= len(d.write.Value)
	}
	if d.landing == nil {
		ds.index(key, slices.DeleteFunc(ds.byKey[key], func(other *deferred) bool { return other == d }))
	}
}

// beat applies drop to each loser, unlocks ds, and waits for the commits that
// already carry any. Otherwise a Delete could reach the store first, return, and
// then be undone.
func (ds *deferrals) beat(losers []*deferred, drop func(*deferred)) {
	var landings []chan struct{}
	for _, d := range losers {
		if d.landing != nil {
			landings = append(landings, d.landing)
		}
		drop(d)
	}
	ds.mu.Unlock()
	for _, landing := range landings {
		<-landing
	}
}

func (ds *deferrals) dropKeys(keys []string) {
	if ds.keys.Load() == 0 {
		return
	}
	ds.mu.Lock()
	var losers []*deferred
	for _, key := range keys {
		losers = append(losers, ds.byKey[key]...)
	}
	ds.beat(losers, ds.remove)
}

func (ds *deferrals) all() []*deferred {
	return slices.Concat(slices.Collect(maps.Values(ds.byKey))...)
}

func (ds *deferrals) dropAll() {
	ds.mu.Lock()
	ds.beat(ds.all(), ds.remove)
}

// dropTags turns tagged writes into removals: each still replaces an older value.
func (ds *deferrals) dropTags(tags []string) {
	if ds.keys.Load() == 0 {
		return
	}
	ds.mu.Lock()
	losers := slices.DeleteFunc(ds.all(), func(d *deferred) bool {
		return !slices.ContainsFunc(d.write.Tags, func(tag string) bool { return slices.Contains(tags, tag) })
	})
	ds.beat(losers, func(d *deferred) {
		if d.queue.writes[d.write.Key] == d {
			d.queue.bytes -= len(d.write.Value)
		}
		d.write = Removal(d.write.Key, "")
	})
}
