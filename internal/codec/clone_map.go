package codec

import (
	"maps"
	"reflect"
	"unsafe"
)

// A map value is a single pointer, and is passed around here as one.

// mapCopier returns a function that makes a shallow copy of a map of type t,
// if t is one of the common ones. maps.Clone copies a table without rehashing
// it, which reflection cannot.
func mapCopier(t reflect.Type) func(unsafe.Pointer) unsafe.Pointer {
	switch reflect.MapOf(t.Key(), t.Elem()) {
	case reflect.TypeFor[map[string]string]():
		return copyMap[string]
	case reflect.TypeFor[map[string]int]():
		return copyMap[int]
	case reflect.TypeFor[map[string]int64]():
		return copyMap[int64]
	case reflect.TypeFor[map[string]float64]():
		return copyMap[float64]
	case reflect.TypeFor[map[string]bool]():
		return copyMap[bool]
	case reflect.TypeFor[map[string]struct{}]():
		return copyMap[struct{}]
	case reflect.TypeFor[map[string]any]():
		return copyMap[any]
	}
	return nil
}

func asMap[E any](m unsafe.Pointer) map[string]E { return *(*map[string]E)(unsafe.Pointer(&m)) }

func copyMap[E any](m unsafe.Pointer) unsafe.Pointer {
	return reflect.ValueOf(maps.Clone(asMap[E](m))).UnsafePointer()
}

func (c *cloner) entries(p *plan, m unsafe.Pointer, tr trail) (unsafe.Pointer, error) {
	tr, err := tr.follow(reference{plan: p, ptr: m})
	if err != nil {
		return nil, err
	}
	if !c.memory.spendOnMap(p, p.at(unsafe.Pointer(&m)).Len()) {
		return nil, errOverSize
	}
	if p.copyMap == nil {
		return c.rebuild(p, m, tr)
	}
	out := p.copyMap(m)
	if p.elem.op == opInterface {
		for key, x := range asMap[any](m) {
			if !isPlain(x) {
				if asMap[any](out)[key], err = c.dynamic(x, tr); err != nil {
					return nil, err
				}
			}
		}
	}
	return out, nil
}

// rebuild copies any map, entry by entry. Keys stay as they are, so that they
// can still be looked up.
func (c *cloner) rebuild(p *plan, m unsafe.Pointer, tr trail) (unsafe.Pointer, error) {
	src := p.at(unsafe.Pointer(&m))
	dst := reflect.MakeMapWithSize(p.typ, src.Len())
	if src.Len() == 0 {
		return dst.UnsafePointer(), nil
	}
	key, elem := reflect.New(p.key.typ), reflect.New(p.elem.typ)
	for it := src.MapRange(); it.Next(); {
		key.Elem().SetIterKey(it)
		elem.Elem().SetIterValue(it)
		if err := c.detach(p.elem, elem.UnsafePointer(), tr); err != nil {
			return nil, err
		}
		dst.SetMapIndex(key.Elem(), elem.Elem())
	}
	return dst.UnsafePointer(), nil
}
