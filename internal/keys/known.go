package keys

import (
	"encoding/binary"
	"math/big"
	"net/netip"
	"reflect"
	"time"
	"unsafe"
)

// A knownType is a standard library type that is keyed through its methods,
// because its fields vary with the process, the architecture or the Go release.
type knownType struct {
	typ    reflect.Type
	encode func(dst []byte, at unsafe.Pointer) []byte
	detach func(at unsafe.Pointer) // nil if the type is immutable
}

var locationType = reflect.TypeFor[time.Location]()

var knownTypes = []*knownType{
	newKnown(appendTime, nil),
	newKnown(appendLocation, nil),
	newKnown(appendAddr, nil),
	newKnown(func(dst []byte, p *netip.Prefix) []byte {
		addr := p.Addr()
		return binary.AppendVarint(appendAddr(dst, &addr), int64(p.Bits()))
	}, nil),
	newKnown(func(dst []byte, p *netip.AddrPort) []byte {
		addr := p.Addr()
		return binary.BigEndian.AppendUint16(appendAddr(dst, &addr), p.Port())
	}, nil),
	newKnown(appendBigInt, func(x *big.Int) *big.Int { return new(big.Int).Set(x) }),
	newKnown(func(dst []byte, x *big.Rat) []byte {
		return appendBigInt(appendBigInt(dst, x.Num()), x.Denom())
	}, func(x *big.Rat) *big.Rat { return new(big.Rat).Set(x) }),
	newKnown(func(dst []byte, x *big.Float) []byte {
		dst = binary.AppendUvarint(dst, uint64(x.Prec()))
		return AppendPart(append(dst, byte(x.Mode())), x.Text('p', 0))
	}, func(x *big.Float) *big.Float { return new(big.Float).Copy(x) }),
}

func newKnown[T any](encode func([]byte, *T) []byte, clone func(*T) *T) *knownType {
	k := &knownType{
		typ:    reflect.TypeFor[T](),
		encode: func(dst []byte, at unsafe.Pointer) []byte { return encode(dst, (*T)(at)) },
	}
	if clone != nil {
		k.detach = func(at unsafe.Pointer) { *(*T)(at) = *clone((*T)(at)) }
	}
	return k
}

// findKnown also matches a type defined from a known one, as in
// "type Day time.Time".
func findKnown(t reflect.Type) *knownType {
	if t.Kind() != reflect.Struct {
		return nil
	}
	for _, k := range knownTypes {
		if t.ConvertibleTo(k.typ) {
			return k
		}
	}
	return nil
}

func appendTime(dst []byte, t *time.Time) []byte {
	dst = binary.AppendVarint(dst, t.Unix())
	dst = binary.AppendUvarint(dst, uint64(t.Nanosecond()))
	return appendLocation(appendOffset(dst, *t), t.Location())
}

// appendLocation writes the name, and the offsets in one winter and one summer,
// since a name such as "Local" or "" does not identify a zone.
func appendLocation(dst []byte, loc *time.Location) []byte {
	const january2020, july2020 = 1577836800, 1593561600
	dst = AppendPart(dst, loc.String())
	dst = appendOffset(dst, time.Unix(january2020, 0).In(loc))
	return appendOffset(dst, time.Unix(july2020, 0).In(loc))
}

func appendOffset(dst []byte, t time.Time) []byte {
	_, offset := t.Zone()
	return binary.AppendVarint(dst, int64(offset))
}

func appendAddr(dst []byte, a *netip.Addr) []byte {
	ip := a.As16()
	dst = append(append(dst, byte(a.BitLen())), ip[:]...)
	return AppendPart(dst, a.Zone())
}

func appendBigInt(dst []byte, x *big.Int) []byte {
	return AppendPart(append(dst, byte(x.Sign()+1)), string(x.Bytes()))
}
