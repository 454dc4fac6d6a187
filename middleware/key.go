package middleware

import (
	"encoding/binary"
	"hash/maphash"
	"math/rand/v2"
	"net/http"
	"net/url"
	"path"
	"strings"
	"sync/atomic"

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
func (x *exchange) requestKey(depth int, user string) string {
	var buf [256]byte
	b := append(buf[:0], nameRequest, byte(depth))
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
	return x.cache.digests.of(b)
}

// variantKey returns the key of the variant that a request header selects.
func (x *exchange) variantKey(vary []string, h http.Header) string {
	var buf [256]byte
	b := append(append(buf[:0], nameVariant), x.key...)
	return x.cache.digests.of(appendSelectors(b, vary, h, x.policy.rfc))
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

// digests remembers recent results of keys.Digest, which would otherwise be a
// third of the cost of a hit.
type digests struct {
	seed  maphash.Seed
	slots [4096]atomic.Pointer[digest]
}

type digest struct{ parts, key string }

const maxRememberedParts = 256

func (d *digests) init() { d.seed = maphash.MakeSeed() }

func (d *digests) of(parts []byte) string {
	if len(parts) > maxRememberedParts {
		return keys.Digest(parts)
	}
	slot := &d.slots[maphash.Bytes(d.seed, parts)%uint64(len(d.slots))]
	known := slot.Load()
	if known != nil && known.parts == string(parts) {
		return known.key
	}
	key := keys.Digest(parts)
	if known == nil || rand.Uint32()%16 == 0 { // so that one-off URLs seldom displace hot ones
		slot.Store(&digest{string(parts), key})
	}
	return key
}
