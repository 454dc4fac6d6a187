package keys

import "reflect"

// holdsSync reports whether copying a t, with its slices and maps, would copy a
// lock or an atomic, or part a lock from what it guards. Skipped fields count.
func holdsSync(t reflect.Type) bool {
	return findSync(t, map[reflect.Type]bool{})
}

func findSync(t reflect.Type, seen map[reflect.Type]bool) bool {
	if seen[t] {
		return false
	}
	seen[t] = true
	if isSync(t) {
		return true
	}
	switch t.Kind() {
	case reflect.Pointer:
		return isSync(t.Elem())
	case reflect.Array, reflect.Slice, reflect.Map:
		return findSync(t.Elem(), seen)
	case reflect.Struct:
		for f := range t.Fields() {
			if findSync(f.Type, seen) {
				return true
			}
		}
	}
	return false
}

func isSync(t reflect.Type) bool { return t.PkgPath() == "sync" || t.PkgPath() == "sync/atomic" }
