package middleware

import (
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
var lateNames = [...]string{"Cache-Control", "Set-Cookie", "Vary", "Content-Security-Policy", "Content-Security-Policy-Report-Only"}

// judged is those fields as they were when the response was admitted.
type judged [len(lateNames)][]string

func newJudged(h http.Header) (j judged) {
	for i, name := range lateNames {
		j[i] = h[name]
	}
	return j
}

// admitLate judges the lines that have been added since, as it would have judged
// them had outer middleware set them before the handler ran.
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
	if why := f.privacy(f.status, nil, added, new(httprules.Directives), true); why != none {
		return why
	}
	var ok bool
	if f.admission.vary, ok = httprules.Vary(f.admission.vary, added["Vary"]); !ok {
		return varyAll
	}
	return none
}
