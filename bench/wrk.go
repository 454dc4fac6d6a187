package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"
)

const connections = 32

// wrkScript reports exact totals. It has no hook for responses, which would slow
// wrk enough to hide the differences between servers.
const wrkScript = `
function done(summary)
  local e = summary.errors
  io.write(string.format("totals %.0f %.0f %.0f %.0f\n", summary.requests, summary.bytes, summary.duration,
    e.connect + e.read + e.write + e.status + e.timeout))
end
`

// wrk is the load generator.
type wrk struct {
	ctx            context.Context
	binary, script string
}

func (e *env) newWrk() wrk {
	w := wrk{ctx: e.ctx, binary: must(lookPath("wrk")), script: filepath.Join(e.tempDir(), "totals.lua")}
	check(os.WriteFile(w.script, []byte(wrkScript), 0o644))
	return w
}

// run loads addr for a second, and returns the requests a second. It fails
// unless every response was a success and they average about size bytes.
func (w wrk) run(addr string, size int) (float64, error) {
	ctx, cancel := context.WithTimeout(w.ctx, 30*time.Second)
	defer cancel()
	out, err := exec.CommandContext(ctx, w.binary,
		"-t1", "-c"+strconv.Itoa(connections), "-d1s", "-s", w.script, pageURL(addr)).CombinedOutput()
	if err != nil {
		return 0, fmt.Errorf("wrk: %w\n%s", err, out)
	}
	var requests, received, microseconds, failures int
	_, totals, _ := bytes.Cut(out, []byte("totals "))
	if _, err := fmt.Sscan(string(totals), &requests, &received, &microseconds, &failures); err != nil {
		return 0, fmt.Errorf("wrk gave no totals: %w\n%s", err, out)
	}
	if failures > 0 || requests == 0 {
		return 0, fmt.Errorf("wrk had %d errors in %d requests\n%s", failures, requests, out)
	}
	// Ages and request numbers vary in length, and each connection may have
	// been cut off within a response.
	const slack = 24
	if received < requests*(size-slack) || received > (requests+connections)*(size+slack) {
		return 0, fmt.Errorf("%w: %d a response, want about %d", errWrongBytes, received/requests, size)
	}
	return float64(requests) / float64(microseconds) * 1e6, nil
}
