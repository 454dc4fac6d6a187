package keys

import (
	"reflect"
	"unsafe"
)

// hasCopyableTarget reports whether p is a pointer whose target is copied when
// the pointer is a whole argument.
func (p *plan) hasCopyableTarget() bool {
	if p.class != classPointer || p.elem.class == classPointer || p.elem.class == classInterface {
		return false
	}
	// Package time knows Local and UTC by their addresses.
	isLocation := p.elem.known != nil && p.elem.known.typ == locationType
	return !isLocation && !holdsSync(p.elem.typ)
}

// detach gives the shallow copy at the address slices and maps of its own, and
// follows no pointer. The value must have been encoded without error: that is
// what bounds this walk.
func (p *plan) detach(at unsafe.Pointer) {
	if p.selfContained {
		return
	}
	switch p.class {
	case classKnown:
		p.known.detach(at)
	case classStruct:
		for _, f := range p.fields {
			f.plan.detach(unsafe.Add(at, f.offset))
		}
	case classArray:
		p.elem.detachEach(at, p.typ.Len())
	default:
		if v := p.value(at); !v.IsNil() {
			v.Set(p.cloneReference(v))
		}
	}
}

func (p *plan) detachEach(first unsafe.Pointer, n int) {
	if p.selfContained {
		return
	}
	for i := range n {
		p.detach(p.nth(first, i))
	}
}

// cloneReference returns a detached copy of a slice, map or interface that is
// not nil.
func (p *plan) cloneReference(v reflect.Value) reflect.Value {
	switch p.class {
	case classSlice:
		dup := reflect.MakeSlice(p.typ, v.Len(), v.Len())
		reflect.Copy(dup, v)
		p.elem.detachEach(dup.UnsafePointer(), dup.Len())
		return dup
	case classMap:
		dup := reflect.MakeMapWithSize(p.typ, v.Len())
		for it := v.MapRange(); it.Next(); {
			dup.SetMapIndex(it.Key(), p.elem.clone(it.Value())) // a key holds no slice or map
		}
		return dup
	}
	held, err := planFor(v.Elem().Type())
	if err != nil || held.selfContained {
		return v
	}
	return held.clone(v.Elem())
}

// clone returns a detached copy of v in a new variable.
func (p *plan) clone(v reflect.Value) reflect.Value {
	dup := addressable(v)
	p.detach(dup.Addr().UnsafePointer())
	return dup
}
