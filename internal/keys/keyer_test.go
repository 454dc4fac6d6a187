package keys

import (
	"fmt"
	"math"
	"math/big"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type (
	id   int16
	name string
)

func agrees[K any](t *testing.T, args ...K) {
	t.Helper()
	k := must(For[K]())
	for _, arg := range args {
		assert.Equal(t, must(Canonical(must(Of(arg)))), must(k.Key(arg)), "%#v", arg)
		assert.Equal(t, must(k.Key(arg)), must(k.Key(k.Copy(arg))), "copy of %#v", arg)
	}
}

func TestKeyAgreesWithOf(t *testing.T) {
	type point struct{ x, y int }
	agrees(t, 0, 42, -7, math.MinInt)
	agrees[id](t, math.MinInt16, 7)
	agrees[int8](t, -128)
	agrees[uint32](t, math.MaxUint32)
	agrees[uint64](t, math.MaxUint64)
	agrees[name](t, "", "user-7", "a/b")
	agrees(t, true, false)
	agrees(t, 1.5, math.NaN())
	agrees(t, point{1, 2})
	agrees(t, &point{1, 2}, nil)
	agrees(t, new(-7), nil)
	agrees(t, new(new("a")), new(*string), nil)
	agrees(t, new(any(1)))
	agrees(t, []byte("a"), []byte{}, nil)
	agrees(t, map[float64]int{math.NaN(): 1, math.NaN(): 2}, nil)
	agrees(t, time.Now())
	agrees(t, time.Local, time.UTC, nil)
	agrees(t, big.NewRat(1, 3), new(big.Rat))
	agrees(t, big.NewFloat(1.5), new(big.Float))
}

func TestDynamicTypeCounts(t *testing.T) {
	k := must(For[any]())
	seen := map[string]bool{}
	for _, arg := range []any{nil, 42, "42", int64(42), id(42), name("42"), new(42), 42.0, new(42.0), (*int)(nil), new(any(42)), new(any)} {
		key := must(k.Key(arg))
		assert.False(t, seen[key], "%#v", arg)
		seen[key] = true
	}
	assert.Equal(t, "user-7", must(k.Key("user-7")))
	_, err := k.Key(func() {})
	assert.ErrorIs(t, err, ErrInvalidArgument)
}

func TestInterfaceArgumentsCanBeNamedThroughOf(t *testing.T) {
	type point struct{ x, y int }
	agrees[any](t, nil, "user-7", "a/b", true, 1.5, 1i, point{1, 2}, [1]int{}, []int{1}, map[int]int(nil), time.Now())
	agrees[fmt.Stringer](t, nil, time.Now())

	k := must(For[any]())
	for _, arg := range []any{42, uint8(1), id(42), name("a"), &point{}, (*point)(nil), new(any(1))} {
		assert.Equal(t, must(Canonical(must(Of(&arg)))), must(k.Key(arg)), "%#v", arg)
		assert.NotEqual(t, must(Canonical(must(Of(arg)))), must(k.Key(arg)), "%#v", arg)
	}
}

func TestForNamesTheField(t *testing.T) {
	type hook struct{ Run func() }
	type job struct{ Hooks map[string][]*hook }
	_, err := For[job]()
	require.ErrorIs(t, err, ErrInvalidArgument)
	assert.ErrorContains(t, err, "keys.job.Hooks[k][i].Run, which is a func")

	_, err = For[map[chan int]int]()
	assert.ErrorIs(t, err, ErrInvalidArgument)
	_, err = For[[1]unsafe.Pointer]()
	assert.ErrorIs(t, err, ErrInvalidArgument)
}
