package redisstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/larder-go/larder/store"
)

var errTimeout = fmt.Errorf("no answer within Config.Timeout: %w", context.DeadlineExceeded)

// clusterClient is what a Store uses of a [redis.ClusterClient].
type clusterClient interface {
	MasterForKey(ctx context.Context, key string) (*redis.Client, error)
	ReloadState(ctx context.Context)
}

// call is one method call, whose round trips share a deadline.
type call struct {
	*Store
	ctx      context.Context // cancelling it ends the wait, not the command
	deadline time.Time
	reading  bool // it gives way to a doubted node
	probing  bool // an open breaker does not stop it
}

func (s *Store) newCall(ctx context.Context) call {
	return call{Store: s, ctx: ctx, deadline: time.Now().Add(s.config.Timeout)}
}

func (s *Store) newRead(ctx context.Context) call {
	c := s.newCall(ctx)
	c.reading = true
	return c
}

func (s *Store) beginRead(ctx context.Context) (call, error) {
	if s.life.Err() != nil {
		return call{}, store.ErrClosed
	}
	return s.newRead(ctx), ctx.Err()
}

func (s *Store) beginWrite(ctx context.Context) (call, error) {
	c, err := s.beginRead(context.WithoutCancel(ctx))
	c.reading = false
	return c, err
}

// share is the part of a request that goes to one node.
type share struct {
	node    *node
	ops     []op
	places  []int // of the ops in the request
	results []result
	done    <-chan error
}

// trip sends a request to all its nodes at once. One node's failure does not
// keep the request from the others: their results come back with the error.
func (c call) trip(req request) ([]result, error) {
	shares, err := c.route(req.ops)
	for _, sh := range shares {
		part := req
		part.ops = sh.ops
		sh.done = c.start(sh.node, sh.ops[0].key, func(ctx context.Context) (err error) {
			sh.results, err = c.send(ctx, part)
			return err
		})
	}
	results := make([]result, len(req.ops))
	for _, sh := range shares {
		if failure := c.await(sh.done); failure != nil {
			err = worse(err, failure)
			continue
		}
		for i, place := range sh.places {
			results[place] = sh.results[i]
		}
	}
	if err != nil {
		err = fmt.Errorf("redisstore: %w", err)
	}
	return results, err
}

// route divides ops by the node that they should reach. That decides only which
// breaker answers for them: the client does the real routing.
func (c call) route(ops []op) (shares []*share, err error) {
	if len(ops) == 0 {
		return nil, nil
	}
	if err := c.loadMap(ops[0].key); err != nil {
		return nil, err
	}
	byNode := map[*node]*share{}
	for i, o := range ops {
		n, failure := c.nodeFor(o.key)
		if failure != nil {
			err = failure
			continue
		}
		sh := byNode[n]
		if sh == nil {
			sh = &share{node: n}
			byNode[n] = sh
			shares = append(shares, sh)
		}
		sh.ops, sh.places = append(sh.ops, o), append(sh.places, i)
	}
	return shares, err
}

// loadMap waits for a cluster client's first map of slots. From then on the
// client renews the map in the background, and MasterForKey does not block.
func (c call) loadMap(key string) error {
	if c.cluster == nil || c.mapped.Load() {
		return nil
	}
	return c.await(c.start(c.root, key, func(ctx context.Context) error {
		_, err := c.cluster.MasterForKey(ctx, key)
		if err != nil && !errors.Is(err, redis.ErrClusterTopologyUnhealthy) {
			return err
		}
		c.mapped.Store(true)
		return nil
	}))
}

func (c call) nodeFor(key string) (*node, error) {
	if c.cluster == nil {
		return c.root, nil
	}
	master, err := c.cluster.MasterForKey(c.ctx, key)
	if err != nil {
		return nil, err
	}
	addr := master.Options().Addr
	n, ok := c.nodes.Load(addr)
	if !ok {
		n, _ = c.nodes.LoadOrStore(addr, newNode(c.config.Logger.With("node", addr)))
	}
	return n.(*node), nil
}

// start runs work, which talks to n about key, and delivers its outcome by the
// deadline. work gets a goroutine because a go-redis client by default ignores
// contexts once it is reading a socket. It does not end with the caller's
// context: callers in a hurry would then never let the breaker see a timeout.
func (c call) start(n *node, key string, work func(context.Context) error) <-chan error {
	done := make(chan error, 1)
	switch {
	case n.open.Load() && !c.probing, c.reading && n.doubted.Load():
		done <- ErrUnavailable
		return done
	case !time.Now().Before(c.deadline):
		done <- errTimeout
		return done
	}

	answers := n.answers.Load()
	finish := func(err error) {
		if n.record(err, answers) {
			c.background(func() { c.probe(n, key) })
		}
		done <- err
	}
	ctx, cancel := context.WithDeadline(context.WithoutCancel(c.ctx), c.deadline)
	stop := context.AfterFunc(ctx, func() { finish(errTimeout) })
	select {
	case n.slots <- struct{}{}:
		go func() {
			defer cancel()
			err := work(ctx)
			<-n.slots
			if err != nil && !time.Now().Before(c.deadline) {
				err = errTimeout
			}
			if stop() {
				finish(err)
			}
		}()
		return done
	case <-ctx.Done():
	case <-c.ctx.Done():
		stop()
	}
	cancel()
	return done
}

func (c call) await(done <-chan error) error {
	select {
	case err := <-done:
		return err
	case <-c.ctx.Done():
		return c.ctx.Err()
	}
}

// settled reports whether a command that ended with err is known to be over.
// Otherwise it may yet reach Redis.
func settled(err error) bool {
	_, replied := errors.AsType[redis.Error](err)
	return err == nil || replied || errors.Is(err, ErrUnavailable)
}

// worse picks the error to report of two: the first that is not settled.
func worse(a, b error) error {
	if a == nil || settled(a) && !settled(b) {
		return b
	}
	return a
}
