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
	shown        shown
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
	if why == none && x.hasContent {
		why = x.readContent()
	}
	x.shown = x.cache.credentialsIn(x.r.Header)
	if why != none {
		x.enter(claimedToPass)
		return why
	}
	x.enter(claimedToCache)

	var user string
	if x.policy.User != nil {
		user = x.policy.User(x.r)
	}
	x.perUser = user != ""
	x.credentialed = !x.perUser && x.policy.identifies(x.r, &x.shown)
	if x.key = x.requestKey(user); x.key == "" {
		x.enter(claimedToPass)
		return skipped
	}
	return none
}

// shown is the credentials of a request, before a policy has judged them.
type shown struct {
	header  bool // one of Config.CredentialHeaders
	cookies []string
}

func (c *Cache) credentialsIn(h http.Header) (s shown) {
	if len(h) > 0 {
		s.header = slices.ContainsFunc(c.config.CredentialHeaders, func(name string) bool { return len(h[name]) > 0 })
		s.cookies = h["Cookie"]
	}
	return s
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
	if r.ContentLength > limit || len(r.PostForm) > 0 || r.MultipartForm != nil { // a parsed form has left the body
		return content
	}
	if r.Body == nil {
		return none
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
	// If somebody has read from it before, what is left does not identify the request.
	if n := int64(len(read)); err != nil || n > limit || n < r.ContentLength || n == 0 && r.ContentLength < 0 {
		return content
	}
	x.content = read
	return none
}

type failedReader struct{ err error }

func (f failedReader) Read([]byte) (int, error) { return 0, f.err }
