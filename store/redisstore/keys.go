package redisstore

import (
	"crypto/sha256"
	"encoding/hex"
	"net/url"
	"strings"
)

// The kinds of key.
const (
	entryKind     = "e"
	namespaceKind = "n"
	leaseKind     = "l"
	markerKind    = "m"
)

// key names a Redis key. Every key has the same three parts after the prefix,
// and none of them holds a colon. So a key can be read from the right in only
// one way, and even prefixes that contain colons cannot collide.
func (s *Store) key(namespace, kind, name string) string {
	return s.config.Prefix + ":" + escape(namespace) + ":" + kind + ":" + escape(name)
}

func (s *Store) channel() string { return s.config.Prefix + ":changes" }

// escape percent-encodes separators, the braces that would make a hash tag, and
// control characters. Other text stays as it is.
func escape(text string) string {
	const digits = "0123456789ABCDEF"
	var b strings.Builder
	done := 0
	for i := range len(text) {
		if c := text[i]; c <= ' ' || c == 0x7F || c == '%' || c == ':' || c == '{' || c == '}' {
			b.WriteString(text[done:i])
			b.Write([]byte{'%', digits[c>>4], digits[c&15]})
			done = i + 1
		}
	}
	if done == 0 {
		return text
	}
	b.WriteString(text[done:])
	return b.String()
}

func unescape(text string) (string, error) { return url.PathUnescape(text) }

// tagMember names a tag in its namespace's log. Long tags are hashed, to bound
// the log's bytes. A collision could only cause a miss.
func tagMember(tag string) string {
	if len(tag) <= 64 {
		return "t:" + tag
	}
	sum := sha256.Sum256([]byte(tag))
	return "h:" + hex.EncodeToString(sum[:16])
}
