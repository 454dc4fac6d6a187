package middleware

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"time"
)

// call is one run of the handler: its request, and the writer that it sees. What
// the handler writes goes to an observer, which decides what the client gets.
type call struct {
	client     http.ResponseWriter
	observer   observer
	nest       nest
	request    http.Request
	status     int  // the final one, once the handler has given it
	implicit   bool // by writing, not by WriteHeader
	hijacked   bool
	copyFailed bool
	label      [1]string
}

// observer is a relay, which passes everything on, or a fill, which records too.
type observer interface {
	// header is called once, when the final status is known.
	header()
	write(p []byte) (int, error)
	flush() error
	// spoil is called when the handler takes control of the connection, or shows
	// that it has failed midway.
	spoil(why reason)
	// direct reports whether writes may now go straight to the client.
	direct() bool
}

// prepare readies c to run the handler for x.
func (c *call) prepare(x *exchange, o observer, l *latch) {
	c.client, c.observer = x.w, o
	c.nest.Context, c.nest.cache, c.nest.outer = x.r.Context(), x.cache, x.r
	c.nest.shown, c.nest.depth, c.nest.latch = x.shown, x.depth, l
	c.request = *x.r.WithContext(&c.nest)
	if x.body != nil {
		c.request.Body = x.body
	}
}

// run calls the handler.
func (c *call) run(next http.Handler, r *http.Request) {
	// The handler has a copy of r. Outer middleware read the pattern from the
	// original, and the server removes the temporary files of its form.
	defer func() {
		if c.request.Pattern != r.Pattern {
			r.Pattern = c.request.Pattern
		}
		if c.request.MultipartForm != r.MultipartForm {
			r.MultipartForm = c.request.MultipartForm
		}
	}()
	next.ServeHTTP(c, &c.request)
	if c.copyFailed && c.status == 0 { // and the handler had no other answer
		c.observer.spoil(incomplete)
	}
	c.begin()
}

// begin gives the status that net/http implies.
func (c *call) begin() {
	if c.status == 0 && !c.hijacked {
		c.status, c.implicit = http.StatusOK, true
		c.observer.header()
	}
}

// announce adds Cache-Status, unless an inner layer has spoken.
func (c *call) announce(cacheStatus string) {
	if !c.nest.claimed() {
		c.label[0] = cacheStatus
		add(c.client.Header(), "Cache-Status", c.label[:])
	}
}

// sendHeader passes the status on as the handler gave it. Writers further out may
// do more on an implicit one, such as sniff the content type.
func (c *call) sendHeader() {
	if !c.implicit {
		c.client.WriteHeader(c.status)
	}
}

// Header implements [http.ResponseWriter].
func (c *call) Header() http.Header { return c.client.Header() }

// WriteHeader implements [http.ResponseWriter].
func (c *call) WriteHeader(status int) {
	switch {
	case c.status != 0 && status != c.status && status >= http.StatusBadRequest:
		c.observer.spoil(incomplete) // too late for the client, as from a recoverer or a timeout
	case c.status != 0:
	case c.hijacked || status > 999 || status < 200 && status != http.StatusSwitchingProtocols:
		c.client.WriteHeader(status) // an interim response, or one for net/http to object to
	default:
		c.status = status
		c.observer.header()
	}
}

// Write implements [http.ResponseWriter].
func (c *call) Write(p []byte) (int, error) {
	if c.hijacked {
		return 0, http.ErrHijacked
	}
	c.begin()
	return c.observer.write(p)
}

// ReadFrom keeps sendfile working for a response that is not being recorded.
func (c *call) ReadFrom(src io.Reader) (int64, error) {
	if c.status != 0 && !c.hijacked && c.observer.direct() {
		return io.Copy(c.client, src)
	}
	n, err := io.Copy(struct{ io.Writer }{c}, src)
	if c.copyFailed = err != nil; c.copyFailed && c.status != 0 {
		c.observer.spoil(incomplete)
	}
	return n, err
}

// Flush implements [http.Flusher].
func (c *call) Flush() { _ = c.FlushError() }

// FlushError is Flush for [http.ResponseController].
func (c *call) FlushError() error {
	if c.hijacked {
		return http.ErrHijacked
	}
	c.begin()
	return c.observer.flush()
}

func (c *call) flushClient() error { return http.NewResponseController(c.client).Flush() }

func (c *call) control() *http.ResponseController {
	c.observer.spoil(stream)
	return http.NewResponseController(c.client)
}

// Hijack implements [http.Hijacker].
func (c *call) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, rw, err := c.control().Hijack()
	c.hijacked = c.hijacked || err == nil
	return conn, rw, err
}

// SetReadDeadline is for [http.ResponseController].
func (c *call) SetReadDeadline(t time.Time) error { return c.control().SetReadDeadline(t) }

// SetWriteDeadline is for [http.ResponseController].
func (c *call) SetWriteDeadline(t time.Time) error { return c.control().SetWriteDeadline(t) }

// EnableFullDuplex is for [http.ResponseController].
func (c *call) EnableFullDuplex() error { return c.control().EnableFullDuplex() }

// CloseNotify is deprecated in net/http, but gin's streaming asserts that it exists.
func (c *call) CloseNotify() <-chan bool {
	gone := make(chan bool, 1)
	context.AfterFunc(c.nest.Context, func() { gone <- true })
	return gone
}

// Unwrap returns the writer further out.
func (c *call) Unwrap() http.ResponseWriter { return c.client }
