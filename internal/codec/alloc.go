package codec

import (
	"bytes"
	"reflect"
	"slices"
	"sync"
	"unsafe"
)

// The functions here make the array behind a slice in one allocation, where
// reflect.MakeSlice takes two. The collector only needs to know which words of
// it are pointers, so the common layouts borrow another element type.

// newElements returns zeroed memory, never nil, for n elements of the slice p.
func newElements(p *plan, n int) unsafe.Pointer {
	switch elem := p.elem; {
	case n == 0 || elem.size == 0:
		return dataOf([]uint64{})
	case elem.op == opString:
		return dataOf(make([]string, n))
	case elem.op == opByte:
		return dataOf(make([]byte, n))
	case elem.scalar:
		return dataOf(make([]uint64, (uintptr(n)*elem.size+7)/8))
	}
	var s sliceHeader
	p.at(unsafe.Pointer(&s)).Grow(n)
	return s.data
}

// headerPairs holds the operands of reflect.Copy, which makes them escape.
var headerPairs = sync.Pool{New: func() any { return new([2]sliceHeader) }}

// copyElements returns a shallow copy of the elements of src, whose plan is p.
func copyElements(p *plan, src sliceHeader) unsafe.Pointer {
	n, elem := src.len, p.elem
	switch {
	case n == 0 || elem.size == 0:
		return newElements(p, n)
	case elem.op == opString:
		dst := make([]string, n)
		copy(dst, unsafe.Slice((*string)(src.data), n))
		return dataOf(dst)
	case elem.op == opByte:
		return dataOf(bytes.Clone(unsafe.Slice((*byte)(src.data), n)))
	case elem.op == opPointer:
		return dataOf(slices.Clone(unsafe.Slice((*unsafe.Pointer)(src.data), n)))
	case elem.op == opInterface:
		return dataOf(slices.Clone(unsafe.Slice((*any)(src.data), n)))
	}
	data := newElements(p, n)
	if elem.scalar {
		size := uintptr(n) * elem.size
		copy(unsafe.Slice((*byte)(data), size), unsafe.Slice((*byte)(src.data), size))
		return data
	}
	pair := headerPairs.Get().(*[2]sliceHeader)
	*pair = [2]sliceHeader{{data, n, n}, src}
	reflect.Copy(p.at(unsafe.Pointer(&pair[0])), p.at(unsafe.Pointer(&pair[1])))
	*pair = [2]sliceHeader{}
	headerPairs.Put(pair)
	return data
}

func dataOf[T any](s []T) unsafe.Pointer { return unsafe.Pointer(unsafe.SliceData(s)) }
