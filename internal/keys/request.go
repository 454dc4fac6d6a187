package keys

import "net/http"

// The bits of the byte that opens a request's parts.
const (
	overTLS = 1 << iota
	hasForceQuery
	hasRawPath
	hasOpaque
)

// AppendRequest appends the parts of the default request key: scheme, host in
// lower case, path as it was escaped, and raw query. More parts may follow.
//
// The scheme comes from r.TLS alone: a client chooses r.URL.Scheme.
func AppendRequest(dst []byte, r *http.Request) []byte {
	u := r.URL
	var flags byte
	if r.TLS != nil {
		flags |= overTLS
	}
	if u.ForceQuery {
		flags |= hasForceQuery
	}
	if u.RawPath != "" {
		flags |= hasRawPath
	}
	if u.Opaque != "" {
		flags |= hasOpaque
	}
	dst = append(dst, flags)

	host := r.Host
	if host == "" {
		host = u.Host
	}
	dst = AppendPart(dst, host)
	lowerASCII(dst[len(dst)-len(host):])

	// EscapedPath is slower, and it would merge /a%2Fb/é with /a/b/é, which
	// routers that read RawPath tell apart.
	dst = AppendPart(dst, u.Path)
	if u.RawPath != "" {
		dst = AppendPart(dst, u.RawPath)
	}
	if u.Opaque != "" {
		dst = AppendPart(dst, u.Opaque)
	}
	return AppendPart(dst, u.RawQuery)
}

func lowerASCII(b []byte) {
	for i, c := range b {
		if 'A' <= c && c <= 'Z' {
			b[i] = c + ('a' - 'A')
		}
	}
}
