package middleware

import (
	"context"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/larder-go/larder/internal/httprules"
)

// wrapped reports whether w belongs to outer middleware, which may change the
// header when the status is written. Session middleware adds its cookie then.
func wrapped(w http.ResponseWriter) bool {
	switch w := w.(type) {
	case *call:
		return wrapped(w.client)
	case nobody:
		return false
	}
	t := reflect.TypeOf(w)
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return !strings.HasPrefix(t.PkgPath()+"/", "net/http/")
}

// lateNames are the fields with which outer middleware can forbid or narrow reuse.
var lateNames = [...]string{
	"Cache-Control", "Cdn-Cache-Control", "Set-Cookie", "Vary", "Content-Security-Policy", "Content-Security-Policy-Report-Only",
}

// judged is those fields as they were when the response was admitted.
type judged [len(lateNames)][]string

func newJudged(h http.Header) (j judged) {
	for i, name := range lateNames {
		j[i] = h[name]
	}
	return j
}

// admitLate returns the reason if lines that have been added since forbid reuse,
// and adds those of Vary to the admission.
func (f *fill) admitLate(before *judged) reason {
	h := httprules.Canonical(f.Header())
	var added http.Header
	for i, name := range lateNames {
		for _, line := range h[name] {
			// An outer compressor works on hits too, so the stored body suits any encoding.
			if slices.Contains(before[i], line) || name == "Vary" && strings.EqualFold(line, "Accept-Encoding") {
				continue
			}
			if added == nil {
				added = make(http.Header)
			}
			added[name] = append(added[name], line)
		}
	}
	if added == nil {
		return none
	}
	d, _ := httprules.ResponseDirectives(added)
	if why := f.privacy(f.status, nil, added, &d, true); why != none {
		return why
	}
	if d.NoCache {
		return expired
	}
	var ok bool
	if f.admission.vary, ok = httprules.Vary(f.admission.vary, added["Vary"]); !ok {
		return varyAll
	}
	return none
}

// storeLate stores e if what outer middleware has added allows it.
func (f *fill) storeLate(e *entry, before *judged) {
	if why := f.admitLate(before); why != none {
		f.forgo(why)
		return
	}
	f.store(e)
}

// recheck removes the stored response if lines added with its body forbid or narrow
// reuse. A wrapper that holds the status back lets those outside it speak only then.
func (f *fill) recheck(before *judged) {
	varied := len(f.admission.vary)
	if f.admitLate(before) != none || len(f.admission.vary) > varied {
		f.remove(context.WithoutCancel(f.r.Context()), f.saved)
	}
}
