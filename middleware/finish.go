package middleware

import (
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/larder-go/larder/internal/httprules"
)

// finish stores the response and answers the client, once the handler has returned.
func (f *fill) finish() {
	switch {
	case f.course == covered:
		f.before.restore(f.Header())
		f.outcome = outcome{kind: stale, reason: ifError, forward: fwdStale, status: f.status}
		r := *f.r
		r.Header = f.asked
		f.r = &r
		f.serve(f.outcome)
	case f.course == confirmed:
		f.renew()
	case f.recording:
		f.keep()
	}
}

// keep stores a recorded response if it is whole.
func (f *fill) keep() {
	why := none
	switch {
	case f.r.Context().Err() != nil: // the handler may have cut it short
		why = cancelled
	case f.declared >= 0 && int64(len(f.recorded)) != f.declared && f.status != http.StatusNoContent:
		why = incomplete
	case httprules.HasTrailers(f.Header()):
		why = trailers
	}
	if why != none {
		f.forgo(why)
		f.send()
		return
	}
	if f.course != held {
		if e := f.newEntry(f.status, f.changes, f.recorded, f.wire); e != nil {
			f.storeLate(e, new(newJudged(f.wire)))
		}
		return
	}
	f.deliver(f.status, f.completed(f.changes, f.recorded, false), f.recorded)
}

// renew updates the stored response from the header that confirmed it, and
// treats the result as a new response: it must pass the same rules.
func (f *fill) renew() {
	old := f.found.Value
	f.outcome.kind, f.outcome.status = revalidated, f.status
	// A 304 drops what describes a body, so a field that it removes is no news.
	given := slices.DeleteFunc(f.changes, func(f field) bool { return f.op == opRemove })
	update := &entry{fields: without(given, func(name string) bool { return !httprules.UpdatedBy304(name) })}
	updated := update.header()
	if !httprules.Confirms(updated, old.header()) {
		f.status = old.status
		f.forgo(superseded)
		f.deliver(old.status, old.fields, old.body)
		return
	}
	fields := append(without(old.fields, func(name string) bool {
		_, replaced := updated[name]
		return replaced || name == "Date" || name == "Etag" && old.madeETag
	}), update.fields...)

	f.rewind(fields)
	f.status = old.status
	var why reason
	switch f.admission, why = f.admit(old.status, httprules.Canonical(f.Header())); {
	case f.outcome.reason != none:
	case f.nest.claimed():
		f.forgo(innerPolicy)
	case why != none:
		f.forgo(why)
	case f.r.Context().Err() != nil:
		f.forgo(cancelled)
	}
	f.deliver(old.status, f.completed(fields, old.body, false), old.body)
}

// deliver stores a whole response, unless that has been given up, and sends it.
// The body goes last, so that a slow client holds nobody up.
func (f *fill) deliver(status int, fields []field, body []byte) {
	f.rewind(fields)
	h := httprules.Canonical(f.Header())
	var e *entry
	if f.outcome.reason == none {
		e = f.newEntry(status, fields, body, h)
	}
	if e != nil && e.madeETag {
		apply(f.Header(), e.fields[len(e.fields)-1:], 0)
	}
	if f.outcome.kind == revalidated {
		f.Header().Set("Age", strconv.FormatInt(seconds(f.admission.age), 10))
	}

	// Storing first lets Cache-Status tell how that went. But outer middleware must
	// have had its last word on the header before anybody else can get the response.
	late := e != nil && wrapped(f.client)
	if e != nil && !late {
		f.store(e)
	}
	o, before := f.outcome, newJudged(h)
	if late && f.storeDown {
		o.reason = storeError
	}
	f.announce(o.cacheStatus(0))
	f.course = sent
	bodyDue := f.sendHead(f.asked, status, body, false)
	if late {
		f.storeLate(e, &before)
	}
	if bodyDue {
		_, _ = f.client.Write(body) // the client has left, and there is nobody to tell
	}
	if late && f.saved != "" {
		f.recheck(&before)
	}
}

func (f *fill) store(e *entry) {
	if why := f.save(e); why != none {
		f.forgo(why)
	}
}

// completed adds to fields what net/http would add to the header, so that a hit
// has the same. body is what has been written so far, and flushed says whether
// more may follow.
func (f *fill) completed(fields []field, body []byte, flushed bool) []field {
	has := func(name string, outside bool) bool {
		i := slices.IndexFunc(fields, func(f field) bool { return httprules.CanonicalName(f.name) == name })
		if i >= 0 {
			return fields[i].op != opRemove
		}
		_, set := f.outer[name]
		return outside && set
	}
	fields = slices.Clip(fields)
	if !has("Date", true) {
		fields = append(fields, field{opSet, "Date", f.cache.date(f.received)})
	}
	// Under an outer compressor the body is still plain here. That compressor would
	// sniff it at the first write, but a hit has sent the header by then.
	if !has("Content-Type", true) && !has("Content-Encoding", false) {
		if len(body) > 0 {
			fields = append(fields, field{opSet, "Content-Type", []string{http.DetectContentType(body)}})
		} else if flushed {
			fields = append(fields, field{opSet, "Content-Type", nil}) // too late to sniff
		}
	}
	return fields
}

// date is the Date field for one second.
type date struct {
	second int64
	lines  []string
}

func (c *Cache) date(t time.Time) []string {
	d := c.lastDate.Load()
	if d == nil || d.second != t.Unix() {
		d = &date{t.Unix(), []string{t.UTC().Format(http.TimeFormat)}}
		c.lastDate.Store(d)
	}
	return d.lines
}

// newEntry makes an entry of an admitted response with canonical header h, or gives
// up storing and returns nil. An ETag that it makes up is the last field.
func (f *fill) newEntry(status int, fields []field, body []byte, h http.Header) *entry {
	a := &f.admission
	e := &entry{status: status, body: body, terms: a.terms}
	e.fields = without(fields, func(name string) bool {
		return name == "Age" || httprules.HopByHop(name, h) || slices.Contains(a.withheld, name)
	})
	if status == http.StatusOK && !f.policy.NoETag && f.request.Method != http.MethodPost && !httprules.HasValidator(h) {
		// It is weak, because a compressor further out changes the bytes.
		sum := sha256.Sum256(body)
		etag := `W/"` + base64.RawURLEncoding.EncodeToString(sum[:15]) + `"`
		e.madeETag = true
		e.fields = append(e.fields, field{opSet, "Etag", []string{etag}})
	}
	if a.stated {
		e.age += time.Since(f.received)
	}
	f.urlTags = f.target.tags(f.policy.Key == nil)
	var ok bool
	switch a.tags, ok = f.tags(f.urlTags); {
	case !ok:
		f.forgo(badTags)
	case fieldBytes(e.fields) > maxHeaderBytes:
		f.forgo(tooLarge)
	case a.lifetime-e.age <= -a.grace:
		f.forgo(expired)
	default:
		return e
	}
	return nil
}
