package keys

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
)

const (
	digestBytes = 24 // 192 bits
	digestLen   = len(digestPrefix) + digestBytes/3*4
)

// The first byte that is hashed says what follows, so that a string, a value
// and a request never share a digest. Requests use the bytes below 16.
const (
	domainString = 's'
	domainValue  = 'v'
)

var digestEncoding = base64.NewEncoding(alphabet).WithPadding(base64.NoPadding)

// Digest returns the first 192 bits of the SHA-256 of parts as a key of 36
// characters, which is both portable and its own store key. It does not keep
// parts.
func Digest(parts []byte) string {
	sum := sha256.Sum256(parts)
	var key [digestLen]byte
	copy(key[:], digestPrefix)
	digestEncoding.Encode(key[len(digestPrefix):], sum[:digestBytes])
	return string(key[:])
}

// AppendPart appends s after its length, so that parts cannot run together.
func AppendPart(dst []byte, s string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(s))), s...)
}

func digestString(s string) string {
	var buf [256]byte
	return Digest(append(append(buf[:0], domainString), s...))
}
