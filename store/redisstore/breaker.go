package redisstore

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	failuresToOpen = 3
	probeInterval  = 200 * time.Millisecond

	// maxInFlight bounds the goroutines that a silent server can hold.
	maxInFlight = 256
)

// node is a Redis master and its circuit breaker.
type node struct {
	logger *slog.Logger
	slots  chan struct{} // one for each request in flight

	// After one timeout the node is doubted: it is probed, and reads fail at once,
	// so that a request with several cached parts waits only once. Writes and
	// invalidations are worth a wait, and are tried until the breaker is open.
	doubted atomic.Bool
	open    atomic.Bool

	answers  atomic.Uint64
	failures atomic.Int64 // since the last answer
}

func newNode(logger *slog.Logger) *node {
	return &node{logger: logger, slots: make(chan struct{}, maxInFlight)}
}

// record notes the outcome of a request, which began when the count of answers
// was as given, and reports whether a probe must start.
func (n *node) record(err error, answers uint64) (probe bool) {
	if !isOutage(err) {
		n.answers.Add(1)
		n.failures.Store(0)
		return false
	}
	// If others were answered meanwhile, the trouble is a queue or one bad
	// connection. Opening would turn a busy moment into an outage.
	if n.answers.Load() != answers {
		return false
	}
	if n.failures.Add(1) >= failuresToOpen && !n.open.Swap(true) {
		n.logger.Warn("redisstore: Redis is failing; calls fail at once until it answers", "error", err)
	}
	return (n.open.Load() || errors.Is(err, errTimeout)) && !n.doubted.Swap(true)
}

// isOutage tells a server that cannot serve from one that refuses a command.
func isOutage(err error) bool {
	if err == nil {
		return false
	}
	for _, prefix := range []string{"LOADING", "BUSY", "READONLY", "MASTERDOWN", "CLUSTERDOWN", "NOREPLICAS", "max number of clients"} {
		if redis.HasErrorPrefix(err, prefix) {
			return true
		}
	}
	return !settled(err)
}

// probe closes n's breaker once key is served again, by n or by its successor.
func (s *Store) probe(n *node, key string) {
	for {
		c := s.newCall(s.life)
		c.probing = true
		_, err := c.trip(request{script: essential, ops: []op{{name: "time", key: key}}})
		// A cluster's root has only to give the map. The key's node may be down.
		if !isOutage(err) || n == s.root && s.mapped.Load() {
			n.failures.Store(0)
			n.doubted.Store(false) // first, so that a breaker that opens from here on gets a probe
			if n.open.Swap(false) {
				n.logger.Info("redisstore: Redis answers again")
			}
			return
		}
		if !sleep(s.life, probeInterval) {
			return
		}
		if s.mapped.Load() {
			// Nothing else tells the client of a failover from a silent master.
			s.cluster.ReloadState(s.life)
		}
	}
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
