package redisstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/larder-go/larder/store"
)

var errOvertaken = errors.New("redisstore: the write came too late, or the server changed under it")

// Set implements [store.Store] in two round trips. The first reads the namespace
// and the servers' clocks, and the second writes.
//
// A write that fails cannot take effect after Set has returned. For that reason
// a connection that breaks in the second trip costs the whole [Config.Timeout].
func (s *Store) Set(ctx context.Context, namespace string, writes []store.Write) (refused []error, err error) {
	c, err := s.beginWrite(ctx)
	if err != nil || len(writes) == 0 {
		return nil, err
	}

	refused = make([]error, len(writes))
	err = c.set(namespace, writes, refused)

	change := store.Change{Namespace: namespace}
	for i, w := range writes {
		if !errors.Is(refused[i], store.ErrFenced) {
			change.Keys = append(change.Keys, w.Key)
		}
	}
	if len(change.Keys) > 0 {
		s.announce(change, err)
	}
	if err != nil || !slices.ContainsFunc(refused, func(err error) bool { return err != nil }) {
		return nil, err
	}
	return refused, nil
}

// set carries out writes, and fills in refused.
func (c call) set(namespace string, writes []store.Write, refused []error) error {
	h, clocks, err := c.survey(namespace, writes)
	if err != nil {
		return err
	}

	req := request{script: essential, message: c.messageStart(keysChanged, namespace), once: true}
	var places []int
	for i, w := range writes {
		// The namespace may be on another node, and can change before the write
		// lands. The entry is then older than the invalidation, and never read.
		f := fence{moment: h.moment}
		if w.Fence != "" {
			if f = decodeFence(w.Fence); !h.spares(f.moment, w.Tags) {
				refused[i] = store.ErrFenced
				continue
			}
		}
		key, clock := c.key(namespace, entryKind, w.Key), clocks[i]
		r := c.newRecord(w, f.moment, clock)
		var encoded []byte
		switch {
		case r.kept <= clock.now:
		case len(w.Value) > c.config.MaxValueBytes:
			refused[i] = fmt.Errorf("%w: %d bytes, and redisstore.Config.MaxValueBytes is %d",
				store.ErrTooLarge, len(w.Value), c.config.MaxValueBytes)
		default:
			encoded, req.script = r.encode(key), growing
		}
		args := []any{escape(w.Key), clock.stamp, clock.earliest(c.deadline), f.token, r.kept/1000 + 1, encoded}
		req.ops, places = append(req.ops, op{"write", key, args}), append(places, i)
	}

	results, err := c.trip(req)
	if !settled(err) {
		// Without this wait: the connection breaks with the write in transit,
		// Set returns, the caller deletes the key, and then the write arrives.
		time.Sleep(time.Until(c.deadline))
	}
	if err != nil {
		return err
	}
	for i, r := range results {
		switch r.value {
		case int64(1):
		case int64(0):
			refused[places[i]] = store.ErrFenced
		default:
			return errOvertaken
		}
	}
	return nil
}

// survey makes the namespace outlive the writes. It returns the history that
// their fences are judged by, and for each write its server's clock.
func (c call) survey(namespace string, writes []store.Write) (history, []result, error) {
	var query historyQuery
	life := time.Millisecond
	ops := make([]op, len(writes), len(writes)+1)
	for i, w := range writes {
		ops[i] = op{name: "time", key: c.key(namespace, entryKind, w.Key)}
		if w.Fence != "" {
			query.add(w.Tags)
		}
		if w.Expires.IsZero() {
			life = c.config.MaxTTL
		} else {
			life = max(life, min(time.Until(w.Expires), c.config.MaxTTL))
		}
	}
	ops = append(ops, query.op(c.key(namespace, namespaceKind, ""), life))
	results, err := c.trip(request{script: essential, ops: ops})
	return query.parse(results[len(writes)]), results, err
}

// newRecord moves a write's expiry to the server's clock, erring early.
func (s *Store) newRecord(w store.Write, since moment, clock result) record {
	r := record{moment: since, kept: clock.now + s.config.MaxTTL.Microseconds(), tags: w.Tags, value: w.Value}
	if !w.Expires.IsZero() {
		r.expires = clock.earliest(w.Expires)
		r.kept = min(r.kept, r.expires)
	}
	return r
}
