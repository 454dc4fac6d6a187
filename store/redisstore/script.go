package redisstore

import (
	"context"
	"crypto/rand"
	_ "embed"
	"encoding/hex"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"
)

//go:embed script.lua
var scriptBody string

// script is script.lua under one set of flags. Neither set declares no-writes,
// and neither is run as EVALSHA_RO, so clients send even reads to masters and
// read-only replicas refuse them.
type script struct{ source, sha string }

var (
	// growing is refused when Redis is out of memory, and essential is not.
	growing   = newScript("#!lua\n")
	essential = newScript("#!lua flags=allow-oom\n")
)

func newScript(shebang string) script {
	source := shebang + scriptBody
	return script{source, redis.NewScript(source).Hash()}
}

// A run of the script holds up the server, so long batches take several.
const (
	opsPerRun   = 128
	bytesPerRun = 1 << 20
)

var errBadReply = errors.New("unexpected reply from the script")

// op is one operation of the script. Its args belong to it, because the client
// may still be sending them after the call has timed out.
type op struct {
	name string
	key  string
	args []any
}

// request is what goes to Redis in one round trip.
type request struct {
	script  script
	ops     []op
	message string // the start of what the ops publish
	once    bool   // the client must not send it again after a failure
}

// result is the outcome of an op.
type result struct {
	value any
	stamp string

	// The server's clock read now, in Unix microseconds, at some instant
	// between sent and received.
	now            int64
	sent, received time.Time
}

// earliest returns a reading that the server's clock has reached by the time t.
func (r result) earliest(t time.Time) int64 { return r.now + t.Sub(r.received).Microseconds() }

// latest returns a reading that the server's clock has not passed at the time t.
func (r result) latest(t time.Time) int64 { return r.now + t.Sub(r.sent).Microseconds() + 2 }

// onceCmd is a command that go-redis does not retry.
type onceCmd struct{ *redis.Cmd }

func (onceCmd) NoRetry() bool { return true }

// send carries out a request in one pipeline. It takes as long as the client
// does.
func (s *Store) send(ctx context.Context, req request) ([]result, error) {
	runs := pack(req.ops, s.oneKey.Load())
	sent := time.Now()
	cmds := s.evaluate(ctx, req, "evalsha", req.script.sha, runs)

	var unknown [][]op
	for i, cmd := range cmds {
		if redis.HasErrorPrefix(cmd.Err(), "NOSCRIPT") {
			unknown = append(unknown, runs[i])
		}
	}
	again := s.evaluate(ctx, req, "eval", req.script.source, unknown)
	received := time.Now()

	var failure error
	results := make([]result, 0, len(req.ops))
	for i, cmd := range cmds {
		if redis.HasErrorPrefix(cmd.Err(), "NOSCRIPT") {
			cmd, again = again[0], again[1:]
		}
		reply, err := cmd.Slice()
		if err == nil && len(reply) != 2+len(runs[i]) {
			err = errBadReply
		}
		if err != nil {
			failure = worse(failure, err)
			continue
		}
		stamp, _ := reply[0].(string)
		now, _ := reply[1].(int64)
		for _, value := range reply[2:] {
			results = append(results, result{value, stamp, now, sent, received})
		}
	}
	// A client that looks like one server's may lead to a cluster after all,
	// through a wrapper or a proxy.
	if redis.HasErrorPrefix(failure, "CROSSSLOT") && len(runs) < len(req.ops) {
		s.oneKey.Store(true)
		if !req.once {
			return s.send(ctx, req)
		}
	}
	return results, failure
}

// pack divides ops into runs of the script.
func pack(ops []op, oneKey bool) (runs [][]op) {
	start, size := 0, 0
	for i, o := range ops {
		for _, arg := range o.args {
			b, _ := arg.([]byte)
			size += len(b)
		}
		if end := i + 1; oneKey || end == len(ops) || end-start == opsPerRun || size >= bytesPerRun {
			runs = append(runs, ops[start:end])
			start, size = end, 0
		}
	}
	return runs
}

// evaluate returns a finished command for each run.
func (s *Store) evaluate(ctx context.Context, req request, command, text string, runs [][]op) []*redis.Cmd {
	cmds := make([]*redis.Cmd, len(runs))
	batch := make([]redis.Cmder, len(runs))
	for i, run := range runs {
		args := append(make([]any, 0, 6+5*len(run)), command, text, len(run))
		for _, o := range run {
			args = append(args, o.key)
		}
		args = append(args, nonce(), s.channel(), req.message)
		for _, o := range run {
			args = append(append(args, o.name, len(o.args)), o.args...)
		}
		cmds[i] = redis.NewCmd(ctx, args...)
		cmds[i].SetFirstKeyPos(3)
		batch[i] = cmds[i]
		if req.once {
			batch[i] = onceCmd{cmds[i]}
		}
	}
	// Errors are read from the commands.
	switch len(batch) {
	case 0:
	case 1:
		_ = s.client.Process(ctx, batch[0])
	default:
		pipe := s.client.Pipeline()
		_ = pipe.BatchProcess(ctx, batch...)
		_, _ = pipe.Exec(ctx)
	}
	return cmds
}

func nonce() string {
	var b [12]byte
	_, _ = rand.Read(b[:]) // never fails
	return hex.EncodeToString(b[:])
}

// milliseconds rounds up, so that a short time never becomes none.
func milliseconds(d time.Duration) int64 { return (d - 1).Milliseconds() + 1 }
