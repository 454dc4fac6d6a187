package redisstore

import (
	"context"
	"strconv"
)

// markerCandidates is how many names are tried in order to find one on each
// master. It is likely to cover a cluster of a hundred.
const markerCandidates = 1024

// marker is the state of a key that a watcher keeps on each master. Redis
// publishes nothing when it is flushed or loses data, but the marker changes.
type marker struct{ stamp, token string }

// followMarkers reports a loss whenever a marker changes, until ctx ends. It
// calls tried after each look.
func (w *watcher) followMarkers(ctx context.Context, tried func()) {
	names := make([]string, markerCandidates)
	for i := range names {
		names[i] = w.key("", markerKind, strconv.Itoa(i))
	}
	known := map[string]marker{}
	for {
		c := w.newCall(ctx)
		ops := c.markerOps(names)
		results, _ := c.trip(request{script: essential, ops: ops}) // failures are the breaker's business
		var lost, moved bool
		for i, r := range results {
			token, ok := r.value.(string)
			if !ok {
				continue
			}
			before, now := known[ops[i].key], marker{r.stamp, token}
			lost = lost || now != before
			moved = moved || before.stamp != "" && before.stamp != now.stamp
			known[ops[i].key] = now
		}
		if lost {
			w.reportLost()
		}
		if moved {
			select {
			case w.moved <- struct{}{}:
			default:
			}
		}
		tried()
		if !sleep(ctx, heartbeat) {
			return
		}
	}
}

// markerOps reads, or creates, the first of the names on each master. A marker
// is made like a key with only a fence token. Its life is long because the
// policy volatile-ttl evicts short-lived keys first.
func (c call) markerOps(names []string) (ops []op) {
	if c.loadMap(names[0]) != nil {
		return nil
	}
	args := []any{milliseconds(max(c.config.MaxTTL, fenceLife)), false}
	covered := map[*node]bool{}
	for _, name := range names {
		if n, err := c.nodeFor(name); err == nil && !covered[n] {
			covered[n] = true
			ops = append(ops, op{"fence", name, args})
		}
		if c.cluster == nil {
			break
		}
	}
	return ops
}
