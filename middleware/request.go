package middleware

import (
	"bytes"
	"io"
	"net/http"
	"slices"

	"github.com/larder-go/larder/internal/httprules"
)

// layer is one wrapping of a handler.
type layer struct {
	cache  *Cache
	policy *policy
	next   http.Handler
}

// exchange is one request's way through a layer.
type exchange struct {
	*layer
	w http.ResponseWriter
	r *http.Request

	// What the request is.
	depth        int
	key          string
	content      []byte
	body         io.ReadCloser // replaces the request's once content has been read
	perUser      bool
	hasContent   bool // a QUERY or POST that is cached
	credentialed bool
	conditional  bool
	ranged       bool
	directives   *httprules.Directives // nil unless the policy honours them

	shortcut *shortcut // that spares it the lookup

	// What the last lookup found.
	slot      string   // the key of this request's response: key, or a variant's
	vary      []string // from the index, if there is one
	found     item     // a response that this request may read, fresh or not
	forward   string   // why that is not enough
	storeDown bool

	// The response header as outer middleware left it, once the handler has it.
	outer http.Header
}

// ServeHTTP reads as: inspect, look up, then serve or fill.
func (l *layer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := exchange{layer: l, w: w, r: r}
	if why := x.inspect(); why != none {
		x.pass(why)
		return
	}
	if x.shortcut = x.findShortcut(); x.shortcut != nil {
		x.pass(x.shortcut.why)
		return
	}
	x.lookup()
	if !x.reuse(outcome{kind: hit}) {
		x.fetch()
	}
}

// inspect finds out what kind of request this is. It returns the reason if the
// cache has no business with it.
func (x *exchange) inspect() reason {
	why := x.classify()
	var user string
	if why == none && x.policy.User != nil {
		user = x.policy.User(x.r)
	}
	if x.policy.SameForAll || user != "" {
		x.credentialed = false
	}
	x.perUser = user != ""
	if why == none && x.hasContent {
		why = x.readContent()
	}
	if why != none {
		x.depth = x.cache.enter(x.r, claimedToPass)
		return why
	}
	x.depth = x.cache.enter(x.r, claimedToCache)
	if x.key = x.requestKey(x.depth, user); x.key == "" {
		x.cache.enter(x.r, claimedToPass)
		return skipped
	}
	return none
}

func (x *exchange) classify() reason {
	r, p, config := x.r, x.policy, &x.cache.config
	x.hasContent = r.Method != http.MethodGet && r.Method != http.MethodHead
	switch {
	case p.invalid:
		return badPolicy
	case x.hasContent && !slices.Contains(p.Methods, r.Method):
		return method
	case config.Skip != nil && config.Skip(r), p.Skip != nil && p.Skip(r):
		return skipped
	case !x.hasContent && r.ContentLength != 0 && r.Body != nil && r.Body != http.NoBody:
		return content // the handler may read it, and it is not in the key
	}
	x.credentialed = !p.rfc && r.TLS != nil && len(r.TLS.PeerCertificates) > 0
	if p.ClientDirectives {
		d := httprules.RequestDirectives(r.Header)
		if x.directives = &d; d.NoStore && !d.OnlyIfCached {
			return requestNoStore
		}
	}
	if len(r.Header) == 0 {
		return none
	}
	return x.classifyHeader(r.Header)
}

func (x *exchange) classifyHeader(h http.Header) reason {
	has := func(name string) bool { return len(h[name]) > 0 }
	x.conditional = has("If-None-Match") || has("If-Modified-Since")
	x.ranged = has("Range")
	x.credentialed = x.credentialed || slices.ContainsFunc(x.cache.config.CredentialHeaders, has) || x.policy.cookiesMatter(h["Cookie"])
	switch offers, accept := h["Upgrade"], h["Accept"]; {
	case len(offers) > 1 || len(offers) == 1 && offers[0] != "h2c": // which some clients offer on every request
		return upgrade
	case len(accept) > 0 && httprules.IsEventStream(accept[0]):
		return stream
	case has("If-Match"), has("If-Unmodified-Since"), // only the origin can judge these (RFC 9111, section 4.3.2)
		x.conditional && x.r.Method == http.MethodPost:
		return precondition
	}
	return none
}

// readContent reads the request's content, and puts it back for the handler.
func (x *exchange) readContent() reason {
	r, limit := x.r, int64(x.policy.MaxContentBytes)
	if r.Body == nil {
		return none
	}
	if r.ContentLength > limit {
		return content
	}
	read, err := io.ReadAll(io.LimitReader(r.Body, min(limit, 1<<62)+1))
	rest := io.Reader(r.Body)
	if err != nil {
		rest = failedReader{err}
	}
	x.body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(read), rest), r.Body}
	if err != nil || int64(len(read)) > limit {
		return content
	}
	x.content = read
	return none
}

type failedReader struct{ err error }

func (f failedReader) Read([]byte) (int, error) { return 0, f.err }
