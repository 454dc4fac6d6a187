package codec

import (
	"fmt"
	"reflect"
	"unsafe"
)

// Codec encodes, decodes and copies values of type V. It is safe for
// concurrent use.
type Codec[V any] struct {
	root  *plan
	shape uint64
	types *typeTable
	zones zoneCache
}

// For compiles a Codec for V. The registered types may appear inside
// interfaces, alone or as parts of unnamed types; registering *T or []T
// registers T as well. For refuses a type that cannot be kept exactly.
func For[V any](registered []reflect.Type) (*Codec[V], error) {
	types := newTypeTable()
	root, err := types.compiler.compile(reflect.TypeFor[V]())
	if err != nil {
		return nil, err
	}
	for i, t := range registered {
		if err := types.register(t); err != nil {
			return nil, fmt.Errorf("cache.Config.Types[%d]: %w", i, err)
		}
	}
	return &Codec[V]{root: root, shape: shapeOf(root), types: types}, nil
}

// Shape is a fingerprint of V that is equal in every process. It covers type
// names with their package paths, kinds, and the names, order and skipping of
// fields. It does not cover registered types, whose values carry their own.
func (c *Codec[V]) Shape() uint64 { return c.shape }

// Append appends the encoding of v to dst. It refuses a value that is cyclic,
// too deep or too large ([ErrTooLarge]), that holds an unregistered type in an
// interface, or that would come back changed, and then returns dst at its
// original length.
func (c *Codec[V]) Append(dst []byte, v V) ([]byte, error) {
	e := encoder{types: c.types, zones: &c.zones, buf: dst, start: len(dst), memory: maxSize}
	if err := e.value(c.root, unsafe.Pointer(&v), trail{}); err != nil {
		return dst, err
	}
	if err := e.finish(); err != nil {
		return dst, err
	}
	return e.buf, nil
}

// Decode returns the value that data encodes, and roughly how many bytes of
// heap it allocated for it. It never panics.
//
// The caller must never change data afterwards: a string that makes up at
// least half of it is not copied, and does not count toward size.
func (c *Codec[V]) Decode(data []byte) (v V, size int, err error) {
	d := newDecoder(c.types, &c.zones, data)
	out := new(V)
	if err := d.all(c.root, unsafe.Pointer(out)); err != nil {
		return v, 0, err
	}
	return *out, d.size, nil
}

// Clone returns what decoding the encoding of v would, except that it shares
// what cannot change, such as strings, and leaves map keys as they are. Types
// inside interfaces need not be registered, and the content of an interface that
// cannot be kept, such as most errors, is shared. Clone only reads v, so many
// goroutines may clone one value.
func (c *Codec[V]) Clone(v V) (V, error) {
	if c.root.flat {
		return v, nil
	}
	if len(c.root.pinned) > 0 {
		return c.cloneOnHeap(v)
	}
	cl := cloner{types: c.types, memory: maxSize}
	if err := cl.detachLoose(c.root, unsafe.Pointer(&v), trail{}); err != nil {
		var zero V
		return zero, err
	}
	return v, nil
}

// cloneOnHeap is apart from Clone so that only this copy of v escapes.
func (c *Codec[V]) cloneOnHeap(v V) (V, error) {
	cl := cloner{types: c.types, memory: maxSize}
	if err := cl.detach(c.root, unsafe.Pointer(&v), trail{}); err != nil {
		var zero V
		return zero, err
	}
	return v, nil
}
