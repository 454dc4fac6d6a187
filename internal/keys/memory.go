package keys

import (
	"reflect"
	"unsafe"
)

func loadFloat(at unsafe.Pointer, size uintptr) float64 {
	if size == 4 {
		return float64(*(*float32)(at))
	}
	return *(*float64)(at)
}

// loadSlice returns the first element and the length of a slice of any type.
// The address is nil if and only if the slice is.
func loadSlice(at unsafe.Pointer) (unsafe.Pointer, int) {
	s := *(*[]struct{})(at)
	return unsafe.Pointer(unsafe.SliceData(s)), len(s)
}

// nth returns the address of element i of a run of p's values.
func (p *plan) nth(first unsafe.Pointer, i int) unsafe.Pointer {
	return unsafe.Add(first, uintptr(i)*p.size)
}

// value returns the variable at the address, settable even if it is an
// unexported field.
func (p *plan) value(at unsafe.Pointer) reflect.Value {
	return reflect.NewAt(p.typ, at).Elem()
}

// addressable returns a shallow copy of v in a new variable.
func addressable(v reflect.Value) reflect.Value {
	dup := reflect.New(v.Type()).Elem()
	dup.Set(v)
	return dup
}
