// Package keys holds the cache's key rules and derives keys from arguments and
// requests.
//
// A key has two spellings. The portable one, which [Of] returns, is 1 to 64
// characters of A-Z a-z 0-9 _ and dot. The store key, which [Canonical] and
// [Keyer.Key] return, is the one that needs no work on a hit:
//
//	string                          portable        store key
//	42                              42              42
//	user-7                          _.e.user__7     user-7
//	too long to escape, or invalid  _.h.<digest>    _.h.<digest>
//
// Keys outlive the process in shared stores, so every format in this package is
// permanent.
package keys

import (
	"errors"
	"fmt"
	"unicode/utf8"
)

var (
	// ErrInvalidArgument reports an argument that no retry can make acceptable.
	ErrInvalidArgument = errors.New("invalid argument")

	// ErrInvalidKey reports a key that breaks the key rules. It wraps
	// ErrInvalidArgument.
	ErrInvalidKey = fmt.Errorf("%w: bad cache key", ErrInvalidArgument)
)

const (
	maxKey      = 1024 // bytes in a cache key
	maxPortable = 64   // characters in a result of Of
	maxEcho     = 40   // characters of a bad key that its error repeats

	forbidden = `{}()/\@:`
	advice    = "keyfunc.Of makes a valid key from any string"
)

// Canonical applies the key rules and returns the key used in the store. A
// string and its portable spelling have one store key; no other two keys do.
// The error wraps [ErrInvalidKey].
func Canonical(key string) (string, error) {
	if isOrdinary(key) {
		return key, nil
	}
	if err := check(key); err != nil {
		return "", err
	}
	if s, ok := unescape(key); ok {
		return s, nil
	}
	if !hasPortableForm(key) {
		return digestString(key), nil
	}
	return key, nil
}

// stringKey returns the store key of a string argument, which need not be a
// valid key.
//
// It parts from Canonical for the reserved forms. As a cache key, such a form
// names the value it was derived from. As an argument it is one more string,
// and whoever supplies it must not reach the entry of that other value.
func stringKey(s string) string {
	if isOrdinary(s) || hasPortableForm(s) && check(s) == nil && !isReserved(s) {
		return s
	}
	return digestString(s)
}

// isOrdinary is the fast test for a valid key that is its own store key. It
// leaves doubtful cases, such as anything but ASCII, to the full rules.
func isOrdinary(s string) bool {
	if s == "" || len(s) > maxPortable || len(s) > 1 && s[:2] == reserved {
		return false
	}
	n := 0
	for i := range len(s) {
		n += int(ordinaryWidth[s[i]])
	}
	return n <= maxEscaped || isPlain(s)
}

// ordinaryWidth is escapedWidth for the ASCII characters that a key may hold.
// Any other byte is too wide to fit on its own.
var ordinaryWidth = func() (t [256]uint8) {
	for c := range t {
		t[c] = maxPortable + 1
		if c < utf8.RuneSelf && isPrintable(rune(c)) {
			t[c] = escapedWidth[c]
		}
	}
	for _, c := range forbidden {
		t[c] = maxPortable + 1
	}
	return t
}()

// check applies the key rules.
func check(key string) error {
	if key == "" {
		return fmt.Errorf("%w: it is empty; %s", ErrInvalidKey, advice)
	}
	if len(key) > maxKey {
		return badKey(key, fmt.Sprintf("is %d bytes long and the limit is %d", len(key), maxKey))
	}
	for i := 0; i < len(key); {
		if ordinaryWidth[key[i]] <= maxPortable {
			i++
			continue
		}
		r, size := utf8.DecodeRuneInString(key[i:])
		switch {
		case r == utf8.RuneError && size == 1:
			return badKey(key, fmt.Sprintf("is not UTF-8 (%#x at byte %d)", key[i], i))
		case !isPrintable(r):
			return badKey(key, fmt.Sprintf("has the unprintable character %q at byte %d", r, i))
		case r < utf8.RuneSelf:
			return badKey(key, fmt.Sprintf("has the reserved character '%c' at byte %d", r, i))
		}
		i += size
	}
	return nil
}

func badKey(key, fault string) error {
	more := ""
	if utf8.RuneCountInString(key[:min(len(key), maxKey)]) > maxEcho {
		more = "..."
	}
	return fmt.Errorf("%w: %.*q%s %s; %s", ErrInvalidKey, maxEcho, key, more, fault, advice)
}

// isPrintable uses a fixed list because unicode.IsPrint changes with the Go
// release, and processes that share a store must agree on what a key is.
func isPrintable(r rune) bool {
	switch {
	case r < ' ', 0x7f <= r && r <= 0x9f: // controls
	case r == 0x200b, r == 0x200e, r == 0x200f: // zero-width space, direction marks
	case 0x2028 <= r && r <= 0x202e: // line and paragraph separators, direction overrides
	case 0x2060 <= r && r <= 0x206f: // invisible operators, direction isolates
	case r == 0xfeff, r == 0xfffe, r == 0xffff: // byte order mark, noncharacters
	default:
		return true
	}
	return false
}
