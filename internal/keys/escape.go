package keys

import "strings"

const (
	// alphabet holds the characters of a portable key, in the order of the
	// digest's base 64 digits.
	alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_."

	reserved     = "_." // starts both prefixes
	escapePrefix = reserved + "e."
	digestPrefix = reserved + "h."

	maxEscaped = maxPortable - len(escapePrefix)
	hexDigits  = "0123456789abcdef"
)

// escapedWidth gives the length of each byte's escaped form. Letters, digits
// and the dot stand for themselves, a hyphen is "__", and any other byte is an
// underscore and two hex digits.
var escapedWidth = func() (t [256]uint8) {
	for c := range t {
		t[c] = 3
	}
	for _, c := range alphabet {
		t[c] = 1
	}
	t['-'], t['_'] = 2, 3
	return t
}()

// isPlain reports whether s is a portable key as it stands.
func isPlain(s string) bool {
	if s == "" || len(s) > maxPortable {
		return false
	}
	for i := range len(s) {
		if escapedWidth[s[i]] != 1 && s[i] != '_' {
			return false
		}
	}
	return true
}

// hasPortableForm reports whether s is plain or short enough to escape.
func hasPortableForm(s string) bool {
	if len(s) > maxEscaped {
		return isPlain(s)
	}
	n := 0
	for i := range len(s) {
		n += int(escapedWidth[s[i]])
	}
	return n <= maxEscaped || isPlain(s)
}

// isReserved reports whether s is a digest or an escaped form.
func isReserved(s string) bool {
	if len(s) == digestLen && strings.HasPrefix(s, digestPrefix) {
		return isPlain(s)
	}
	_, ok := unescape(s)
	return ok
}

// portable returns the portable spelling of a store key.
func portable(key string) string {
	if isPlain(key) {
		return key
	}
	b := append(make([]byte, 0, maxPortable), escapePrefix...)
	for i := range len(key) {
		switch c := key[i]; {
		case escapedWidth[c] == 1:
			b = append(b, c)
		case c == '-':
			b = append(b, "__"...)
		default:
			b = append(b, '_', hexDigits[c>>4], hexDigits[c&0xf])
		}
	}
	return string(b)
}

// unescape is the inverse of portable for escaped forms. It accepts only what
// portable writes, so that an entry has no third name.
func unescape(key string) (string, bool) {
	rest, ok := strings.CutPrefix(key, escapePrefix)
	if !ok || !isPlain(key) {
		return "", false
	}
	b := make([]byte, 0, maxEscaped)
	for rest != "" {
		c, n := rest[0], 1
		switch {
		case strings.HasPrefix(rest, "__"):
			c, n = '-', 2
		case c == '_' && len(rest) >= 3:
			hi, lo := strings.IndexByte(hexDigits, rest[1]), strings.IndexByte(hexDigits, rest[2])
			if hi < 0 || lo < 0 {
				return "", false
			}
			c, n = byte(hi<<4|lo), 3
		}
		if int(escapedWidth[c]) != n {
			return "", false
		}
		b, rest = append(b, c), rest[n:]
	}
	s := string(b)
	if isPlain(s) || check(s) != nil {
		return "", false
	}
	return s, true
}
