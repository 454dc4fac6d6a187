package redisstore

import (
	"context"
	"slices"
	"time"

	"github.com/larder-go/larder/store"
)

// Get implements [store.Store], at the cost that [Store.GetMultiple] states.
func (s *Store) Get(ctx context.Context, namespace, key string) (store.Entry, error) {
	entries, err := s.GetMultiple(ctx, namespace, []string{key})
	if err != nil {
		return store.Entry{}, err
	}
	return entries[0], nil
}

// GetMultiple implements [store.Store]. It takes one round trip, and a second if
// an entry has tags and any tag of the namespace was invalidated since it was
// written. Whatever is not a sound entry is a miss. Concurrent reads of one key
// share trips.
func (s *Store) GetMultiple(ctx context.Context, namespace string, keys []string) ([]store.Entry, error) {
	c, err := s.beginRead(ctx)
	if err != nil || len(keys) == 0 {
		return nil, err
	}
	if len(keys) > 1 {
		return c.read(namespace, keys)
	}
	key := keys[0]
	entries, err := s.reads.ask(c, question{namespace, key}, func(c call) ([]store.Entry, error) {
		return c.read(namespace, []string{key})
	})
	return slices.Clone(entries), err
}

func (c call) read(namespace string, keys []string) ([]store.Entry, error) {
	var query historyQuery
	namespaceKey := c.key(namespace, namespaceKind, "")
	ops := make([]op, len(keys), len(keys)+1)
	for i, key := range keys {
		ops[i] = op{name: "get", key: c.key(namespace, entryKind, key)}
	}
	results, err := c.trip(request{script: essential, ops: append(ops, query.op(namespaceKey, 0))})
	if err != nil {
		return nil, err
	}
	h := query.parse(results[len(keys)])

	records := make([]record, len(keys))
	for i := range records {
		text, _ := results[i].value.(string)
		if len(text) <= headerBytes {
			continue
		}
		r, ok := decodeRecord(ops[i].key, []byte(text[headerBytes:]))
		if !ok || r.epoch != h.epoch {
			continue
		}
		records[i] = r
		if r.clock < h.clock {
			query.add(r.tags)
		}
	}
	if len(query.tags) > 0 {
		second, err := c.trip(request{script: essential, ops: []op{query.op(namespaceKey, 0)}})
		if err != nil {
			return nil, err
		}
		h = query.parse(second[0])
	}

	entries := make([]store.Entry, len(keys))
	now := time.Now()
	for i, r := range records {
		if h.spares(r.moment, r.tags) {
			entries[i] = r.entry(results[i].latest(now))
		}
	}
	return entries, nil
}
