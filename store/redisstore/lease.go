package redisstore

import (
	"context"
	"errors"
	"sync"

	"github.com/larder-go/larder/store"
)

// Lease implements [store.Leaser] in one round trip. It returns the zero Lease
// unless [Config.Lease] is set.
func (s *Store) Lease(ctx context.Context, namespace string, names []string) (store.Lease, error) {
	c, err := s.beginRead(ctx)
	if err != nil || s.config.Lease == 0 || len(names) == 0 {
		return store.Lease{}, err
	}

	args := []any{nonce(), milliseconds(s.config.Lease)}
	ops := make([]op, len(names))
	for i, name := range names {
		ops[i] = op{"lease", s.key(namespace, leaseKind, name), args}
	}
	results, err := c.trip(request{script: growing, ops: ops})

	lease := store.Lease{Term: s.config.Lease}
	var held []op // or, after a failure, possibly held
	for i, r := range results {
		if r.value != int64(0) {
			held = append(held, op{"release", ops[i].key, args[:1]})
			continue
		}
		if lease.Busy == nil {
			lease.Busy = make([]bool, len(names))
		}
		lease.Busy[i] = true
	}
	lease.Release = sync.OnceFunc(func() {
		if len(held) > 0 {
			go s.release(context.WithoutCancel(ctx), held)
		}
	})
	if err != nil {
		if !errors.Is(err, ErrUnavailable) {
			lease.Release()
		}
		return store.Lease{}, err
	}
	return lease, nil
}

// release ends within the timeout, and goes ahead even if s is closed, so that a
// process that shuts down does not keep others waiting. If it fails, the leases
// expire.
func (s *Store) release(ctx context.Context, ops []op) {
	_, _ = s.newCall(ctx).trip(request{script: essential, ops: ops})
}
