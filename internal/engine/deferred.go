package engine

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/larder-go/larder/store"
)

// deferrals indexes the writes that wait in all the queues of one Cache, so that
// a later write or invalidation beats them whichever way it comes.
type deferrals struct {
	keys  atomic.Int64 // len(byKey), for writers that have nothing to beat
	mu    sync.Mutex   // also guards the queues
	byKey map[string][]*deferred

	writes, bytes int // in all the queues
}

type deferred struct {
	write   store.Write
	bytes   int // of the write as it was queued
	queue   *Queue
	landing chan struct{} // while a commit carries it; closed when that ends

	// superseded means that another queue has committed a later write to the key.
	superseded bool
}

func (ds *deferrals) writesOf(batch []*deferred) []store.Write {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	writes := make([]store.Write, 0, len(batch))
	for _, d := range batch {
		if !d.superseded {
			writes = append(writes, d.write)
		}
	}
	return writes
}

// supersede drops the writes to d's key that were queued before d, now that d is
// in the store. Had they gone sooner, their own commits would report success
// while the store still held an older value, or d was yet to fail.
func (ds *deferrals) supersede(d *deferred) {
	rivals := ds.byKey[d.write.Key]
	for _, earlier := range slices.Clone(rivals[:slices.Index(rivals, d)]) {
		earlier.superseded = true
		ds.remove(earlier)
	}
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
		q.bytes -= d.bytes
		ds.writes--
		ds.bytes -= d.bytes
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
		// The tags stay, because a commit may be carrying the value. Without them a
		// second invalidation would not wait for it, and would return too soon.
		removal := Removal(d.write.Key, "")
		removal.Tags = d.write.Tags
		d.write = removal
	})
}
