package keyfunc

import (
	"net/http"
	"net/textproto"
	"strings"

	"github.com/larder-go/larder/internal/keys"
)

// appendForwarded appends the Forwarded header (RFC 7239, section 4) without
// its for and by pairs, which would give every client an entry of its own.
func appendForwarded(dst []byte, h http.Header) []byte {
	start := len(dst)
	for _, line := range h["Forwarded"] {
		for element := range strings.SplitSeq(line, ",") {
			dst = append(dst, markForwarded)
			for pair := range strings.SplitSeq(element, ";") {
				pair = textproto.TrimString(pair)
				name, value, _ := strings.Cut(pair, "=")
				if strings.ContainsAny(name, `"\`) || strings.ContainsAny(unquote(value), `"\=`) {
					// A delimiter may be quoted, so the split is in doubt.
					return appendHeader(dst[:start], h, "Forwarded")
				}
				if pair != "" && !strings.EqualFold(name, "for") && !strings.EqualFold(name, "by") {
					dst = keys.AppendPart(dst, pair)
				}
			}
			dst = keys.AppendPart(dst, "") // ends the element
		}
	}
	return dst
}

func unquote(s string) string {
	if len(s) >= 2 && s[0] == '"' && s[len(s)-1] == '"' {
		return s[1 : len(s)-1]
	}
	return s
}
