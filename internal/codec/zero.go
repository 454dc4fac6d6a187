package codec

import (
	"math"
	"reflect"
)

// isZero is v.IsZero, except that -0 is not zero.
func isZero(v reflect.Value) bool { return v.IsZero() && !hasSignBit(v) }

func hasSignBit(v reflect.Value) bool {
	switch v.Kind() {
	case reflect.Float32, reflect.Float64:
		return math.Signbit(v.Float())
	case reflect.Complex64, reflect.Complex128:
		return math.Signbit(real(v.Complex())) || math.Signbit(imag(v.Complex()))
	case reflect.Array:
		for i := range v.Len() {
			if hasSignBit(v.Index(i)) {
				return true
			}
		}
	case reflect.Struct:
		for i := range v.NumField() {
			if hasSignBit(v.Field(i)) {
				return true
			}
		}
	}
	return false
}
