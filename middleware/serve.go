package middleware

import (
	"bytes"
	"maps"
	"net/http"
	"strconv"
	"time"

	"github.com/larder-go/larder/internal/httprules"
)

// labels are the texts that a hit adds. They change once a second.
type labels struct {
	ageSeconds, ttlSeconds int64
	age, cacheStatus       string
}

func (e *entry) labelsFor(o outcome, age, left time.Duration) *labels {
	ageSeconds, ttlSeconds := seconds(age), seconds(left)
	l := e.labels.Load()
	if o.kind == hit && l != nil && l.ageSeconds == ageSeconds && l.ttlSeconds == ttlSeconds {
		return l
	}
	l = &labels{ageSeconds, ttlSeconds, strconv.FormatInt(ageSeconds, 10), o.cacheStatus(left)}
	if o.kind == hit {
		e.labels.Store(l)
	}
	return l
}

// serve answers the request with the stored response that was found.
func (x *exchange) serve(o outcome) {
	e, h := x.found.Value, x.w.Header()
	l := e.labelsFor(o, e.age+x.found.Age, x.found.Left)
	room := apply(h, e.fields, 2)
	room[0], room[1] = l.age, l.cacheStatus
	h["Age"] = room[:1:1]
	add(h, "Cache-Status", room[1:])
	x.cache.note(x.r.Context(), o)
	if x.sendHead(x.r.Header, e.status, e.body, true) {
		_, _ = x.w.Write(e.body) // the client has left, and there is nobody to tell
	}
}

// sendHead answers a request with that header from a response whose own header is
// in place. It reports whether the caller is to write the body.
func (x *exchange) sendHead(request http.Header, status int, body []byte, stored bool) (bodyDue bool) {
	switch {
	case x.conditional && x.notModified(request, status, stored):
		x.sendNotModified()
	case x.ranged && status == http.StatusOK && x.r.Method == http.MethodGet && x.sendRange(request, body):
	case x.r.Method == http.MethodHead:
		if h := httprules.Canonical(x.w.Header()); len(body) > 0 && h["Content-Length"] == nil && h["Content-Encoding"] == nil {
			x.w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		}
		x.w.WriteHeader(status)
	default:
		x.w.WriteHeader(status)
		return len(body) > 0
	}
	return false
}

func (x *exchange) notModified(request http.Header, status int, stored bool) bool {
	return status/100 == 2 && httprules.NotModified(request, httprules.Canonical(x.w.Header()), stored, time.Now())
}

// sendNotModified leaves out what describes a body (RFC 9110, section 15.4.5).
func (x *exchange) sendNotModified() {
	h := x.w.Header()
	for name := range h {
		switch httprules.CanonicalName(name) {
		case "Content-Type", "Content-Length", "Content-Encoding", "Transfer-Encoding", "Trailer":
			delete(h, name)
		}
	}
	x.w.WriteHeader(http.StatusNotModified)
}

// sendRange answers a Range request, unless the field is to be ignored.
func (x *exchange) sendRange(request http.Header, body []byte) bool {
	h := x.w.Header()
	view := httprules.Canonical(h)
	ranges := httprules.ByteRanges(request["Range"])
	// A part of the plain body means nothing once outer middleware has encoded it.
	// If it may yet do so, ranges are left to handlers that offer them themselves.
	encodedOutside := len(view["Content-Encoding"]) > len(x.found.Value.header()["Content-Encoding"]) ||
		view["Accept-Ranges"] == nil && wrapped(x.w) && httprules.AcceptsEncoded(request["Accept-Encoding"])
	if ranges == "" || len(body) == 0 || encodedOutside || httprules.HasToken(view["Accept-Ranges"], "none") {
		return false
	}
	view = maps.Clone(view) // ServeContent knows only canonical names
	clear(h)
	maps.Copy(h, view)
	delete(h, "Content-Length")
	modified, _ := httprules.ParseDate(h["Last-Modified"], time.Now())
	r := &http.Request{Method: http.MethodGet, Header: http.Header{"Range": {ranges}, "If-Range": request["If-Range"]}}
	http.ServeContent(rangeWriter{x.w}, r, "", modified, bytes.NewReader(body))
	return true
}

// rangeWriter keeps the stored response's lifetime off an error about the range.
// ServeContent itself removes only Cache-Control.
type rangeWriter struct{ http.ResponseWriter }

func (w rangeWriter) WriteHeader(status int) {
	if status >= http.StatusBadRequest {
		delete(w.Header(), "Expires")
		delete(w.Header(), "Cdn-Cache-Control")
	}
	w.ResponseWriter.WriteHeader(status)
}

// refuse answers a request for which neither the store nor the handler will do.
func (x *exchange) refuse(status int, why reason) {
	o := outcome{kind: miss, reason: why}
	add(x.w.Header(), "Cache-Status", []string{o.cacheStatus(0)})
	x.cache.note(x.r.Context(), o)
	x.w.WriteHeader(status)
}
