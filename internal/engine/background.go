package engine

import (
	"context"
	"sync"
	"time"
)

// Background tracks work that outlives the call that started it, so that Close
// can stop it. It holds no goroutine of its own.
type Background struct {
	closing context.Context
	cancel  context.CancelFunc

	mu      sync.Mutex
	running int
	idle    chan struct{} // made by Close, and closed when nothing runs
}

// closeGrace is how long Close waits for work that ignores its context.
const closeGrace = time.Second

// NewBackground returns a Background with nothing running.
func NewBackground() *Background {
	b := new(Background)
	b.closing, b.cancel = context.WithCancel(context.Background())
	return b
}

// Closing returns a context that ends when Close is called.
func (b *Background) Closing() context.Context { return b.closing }

// Start notes a piece of work, unless limit are running or Close has been
// called. If it reports true, Done must follow.
func (b *Background) Start(limit int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.idle != nil || b.running >= limit {
		return false
	}
	b.running++
	return true
}

// Done notes the end of a piece of work.
func (b *Background) Done() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.running--; b.running == 0 && b.idle != nil {
		close(b.idle)
	}
}

// Context returns a context with the values of ctx that ends after timeout or on
// Close.
func (b *Background) Context(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
	stop := context.AfterFunc(b.closing, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// Close cancels the work and waits for it, up to a second.
func (b *Background) Close() {
	b.mu.Lock()
	if b.idle == nil {
		b.cancel()
		if b.idle = make(chan struct{}); b.running == 0 {
			close(b.idle)
		}
	}
	idle := b.idle
	b.mu.Unlock()

	timer := time.NewTimer(closeGrace)
	defer timer.Stop()
	select {
	case <-idle:
	case <-timer.C:
	}
}
