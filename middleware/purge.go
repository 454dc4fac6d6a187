package middleware

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/internal/engine"
	"github.com/larder-go/larder/internal/httprules"
	"github.com/larder-go/larder/internal/keys"
)

// Purge removes the responses for an absolute URL: every variant, every user's
// copy, over http and https. Its host is the one that requests arrive with. A
// fill that began earlier is not stored.
//
// On routes with a key function of your own, only that function knows which URLs
// share an entry. There Purge takes the path with any query, on any host.
func (c *Cache) Purge(ctx context.Context, rawURL string) error {
	u, err := url.Parse(strings.TrimSpace(rawURL))
	if err != nil || u.Host == "" {
		return fmt.Errorf("middleware: %w: Purge needs an absolute URL, such as http://shop.test/items", cache.ErrInvalidArgument)
	}
	return wrap(c.invalidate(ctx, []*url.URL{u}, nil))
}

// InvalidateTags removes the responses that have any of the tags, on any host. A
// fill that began earlier and ends with one of them is not stored.
func (c *Cache) InvalidateTags(ctx context.Context, tags ...string) error {
	if err := engine.CheckEachTag(tags); err != nil {
		return wrap(err)
	}
	return wrap(c.invalidate(ctx, nil, prefixed(anyHost, tags)))
}

// Clear removes every response, in constant time.
func (c *Cache) Clear(ctx context.Context) error {
	defer c.purges.TouchAll()
	return wrap(c.entries.Clear(ctx))
}

func (c *Cache) invalidate(ctx context.Context, urls []*url.URL, groups []string) error {
	tags := slices.Clone(groups)
	for _, u := range urls {
		tags = append(tags, urlTag(u), pathTag(u))
	}
	err := c.entries.InvalidateTags(ctx, tags)
	for _, u := range urls {
		c.purges.Touch(loosePath(u.Path))
	}
	if len(groups) > 0 {
		c.purges.TouchAll()
	}
	return err
}

// target is what a request addresses, noted before the handler can change it.
type target struct {
	sent      *url.URL // as the client wrote it
	rewritten *url.URL // as the cache sees it, if outer middleware changed it
}

func newTarget(r *http.Request) *target {
	t := &target{sent: sentURL(r)}
	if t.sent.Path != r.URL.Path || t.sent.RawQuery != r.URL.RawQuery {
		t.rewritten = &url.URL{Host: t.sent.Host, Path: r.URL.Path, RawQuery: r.URL.RawQuery}
	}
	return t
}

func sentURL(r *http.Request) *url.URL {
	u := &url.URL{Scheme: "http", Host: cmp.Or(r.Host, r.URL.Host), Path: r.URL.Path, RawQuery: r.URL.RawQuery}
	if r.RequestURI != "" {
		_, u.RawQuery, _ = strings.Cut(r.RequestURI, "?")
		u.Path = unescape(sentPath(r), url.PathUnescape)
	}
	return u
}

// tags returns the tags by which Purge finds a response to t. exact says that the
// entry serves that one URL.
func (t *target) tags(exact bool) []string {
	switch {
	case t.rewritten != nil:
		return []string{pathTag(t.sent), pathTag(t.rewritten)}
	case exact:
		return []string{urlTag(t.sent)}
	}
	return []string{pathTag(t.sent)}
}

// invalidateFor does what the response to an unsafe request calls for (RFC 9111,
// section 4.4, and RFC 9875, section 3). Both are confined to its own host.
func (c *Cache) invalidateFor(ctx context.Context, t *target, changed bool, h http.Header) error {
	var urls []*url.URL
	if changed {
		if urls = append(urls, t.sent); t.rewritten != nil {
			urls = append(urls, t.rewritten)
		}
		for _, ref := range slices.Concat(h["Location"], h["Content-Location"]) {
			if u, err := t.sent.Parse(strings.TrimSpace(ref)); err == nil && plainHost(u) == plainHost(t.sent) {
				urls = append(urls, u)
			}
		}
	}
	groups, ok := httprules.Groups(h["Cache-Group-Invalidation"])
	if !ok {
		c.reporter.Warn(ctx, "a malformed Cache-Group-Invalidation was followed only in part")
	}
	if groups = slices.DeleteFunc(groups, func(g string) bool { return len(g) > engine.MaxTagBytes }); len(groups) > 0 {
		groups = prefixed(hostPrefix(t.sent), groups)
	}
	return c.invalidate(context.WithoutCancel(ctx), urls, groups)
}

// A user's tag is stored twice: under anyHost for InvalidateTags, and under its
// host's prefix for Cache-Group-Invalidation. No digest begins with anyHost.
const anyHost = "t "

func hostPrefix(u *url.URL) string {
	return keys.Digest(append([]byte{nameHost}, plainHost(u)...)) + " "
}

func prefixed(prefix string, tags []string) []string {
	out := make([]string, len(tags))
	for i, tag := range tags {
		out[i] = prefix + tag
	}
	return out
}

// urlTag is equal for the spellings of one URL. That it is also equal for a few
// different ones, such as /a%2Fb and /a/b, only purges a little more.
func urlTag(u *url.URL) string {
	var buf [256]byte
	b := keys.AppendPart(append(buf[:0], nameURL), plainHost(u))
	b = keys.AppendPart(b, cmp.Or(u.Path, "/"))
	return keys.Digest(append(b, unescape(u.RawQuery, url.QueryUnescape)...))
}

func pathTag(u *url.URL) string { return keys.Digest(append([]byte{namePath}, loosePath(u.Path)...)) }

// plainHost leaves out the default ports of both schemes: behind a proxy that
// ends TLS, the server cannot tell which was used.
func plainHost(u *url.URL) string {
	return strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(u.Host), ":80"), ":443")
}

func unescape(s string, with func(string) (string, error)) string {
	if plain, err := with(s); err == nil {
		return plain
	}
	return s
}
