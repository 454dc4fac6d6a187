package middleware

import (
	"encoding/binary"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/larder-go/larder/internal/httprules"
	"github.com/larder-go/larder/internal/keys"
)

// The first byte of what is digested says what kind of name results.
const (
	nameRequest = 'R'
	nameCustom  = 'K'
	nameVariant = 'V'
	nameURL     = 'U'
	namePath    = 'P'
	nameHost    = 'H'
)

// requestKey returns the key of the entry for x's request, or "" if the key
// function declines. GET and HEAD share one.
func (x *exchange) requestKey(user string) string {
	var buf [256]byte
	b := append(buf[:0], nameRequest, byte(x.depth))
	b = keys.AppendPart(append(b, x.policy.scope...), user)

	// Behind http.StripPrefix, /a/x and /b/x look alike but for the request line.
	r := x.r
	sent := sentPath(r)
	if x.policy.Key == nil {
		if sent == r.URL.Path {
			sent = ""
		}
		b = keys.AppendRequest(keys.AppendPart(b, sent), r)
	} else {
		custom := x.policy.Key(r)
		if custom == "" {
			return ""
		}
		// The key function sees r.URL alone, so it cannot vouch for another path.
		if unescape(sent, url.PathUnescape) == r.URL.Path {
			sent = ""
		}
		// Purge finds such entries by path, so no other path may read them.
		b[0] = nameCustom
		b = keys.AppendPart(keys.AppendPart(b, sent), loosePath(r.URL.Path))
		b = keys.AppendPart(b, custom)
	}

	if x.hasContent {
		b = keys.AppendPart(b, r.Method)
		b = appendSelectors(b, []string{"Content-Type", "Content-Encoding", "Content-Language"}, r.Header, false)
		b = append(b, x.content...)
	}
	return x.cache.digests.of(b, func() string { return keys.Digest(b) })
}

// variantKey returns the key of the variant that a request header selects.
func (x *exchange) variantKey(vary []string, h http.Header) string {
	// It is remembered by the fields as they came, which spares normalising them.
	var buf [maxRememberedParts]byte
	raw := append(append(buf[:0], nameVariant), x.key...)
	for _, name := range vary {
		lines := h[name]
		raw = binary.AppendUvarint(keys.AppendPart(raw, name), uint64(len(lines)))
		for _, line := range lines {
			raw = keys.AppendPart(raw, line)
		}
	}
	return x.cache.digests.of(raw, func() string {
		return keys.Digest(appendSelectors(append([]byte{nameVariant}, x.key...), vary, h, x.policy.rfc))
	})
}

func appendSelectors(b []byte, names []string, h http.Header, liberal bool) []byte {
	for _, name := range names {
		b = keys.AppendPart(b, name)
		lines := h[name]
		if len(lines) == 0 {
			b = append(b, 0)
			continue
		}
		b = append(b, 1, 0, 0, 0, 0)
		start := len(b)
		b = httprules.AppendSelector(b, name, lines, liberal)
		binary.LittleEndian.PutUint32(b[start-4:], uint32(len(b)-start))
	}
	return b
}

// sentPath returns the path in the request line, still escaped, or "".
func sentPath(r *http.Request) string {
	target, _, _ := strings.Cut(r.RequestURI, "?")
	if target != "" && target[0] != '/' {
		_, afterScheme, _ := strings.Cut(target, "://")
		if i := strings.IndexByte(afterScheme, '/'); i >= 0 {
			return afterScheme[i:]
		}
		return ""
	}
	return target
}

// loosePath is equal for all spellings of a path that a key function is likely
// to treat as one.
func loosePath(p string) string {
	if !strings.HasPrefix(p, "/") {
		p = "/" + p
	}
	return strings.ToLower(path.Clean(p))
}
