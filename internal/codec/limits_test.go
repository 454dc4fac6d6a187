package codec

import (
	"bytes"
	"encoding/binary"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func refusesValue[V any](t *testing.T, v V, want error) {
	t.Helper()
	c := mustFor[V](t)
	_, err := c.Append(nil, v)
	assert.ErrorIs(t, err, want, "Append")
	_, err = c.Clone(v)
	assert.ErrorIs(t, err, want, "Clone")
}

func TestCyclesAreRefused(t *testing.T) {
	ring := &node{}
	ring.Left = &node{Right: &node{Left: ring}}
	refusesValue(t, ring, errCyclic)

	wide := make([]any, 10_000)
	for i := range wide {
		wide[i] = wide
	}
	refusesValue(t, wide, errCyclic)

	m := map[string]any{}
	m["a"], m["b"] = m, m
	refusesValue(t, m, errCyclic)

	var self any
	self = &self
	refusesValue(t, self, errCyclic)
}

func TestSharingIsNotACycle(t *testing.T) {
	leaf := &node{Value: 1}
	keeps(t, &node{0, leaf, leaf})

	s := []any{1, nil}
	s[1] = s[:1]
	keeps(t, s)
}

func TestDepthLimit(t *testing.T) {
	var list *node
	for range maxDepth {
		list = &node{Left: list}
	}
	for _, got := range copies(t, list) {
		assert.True(t, reflect.DeepEqual(list, got))
	}
	refusesValue(t, &node{Left: list}, errTooDeep)

	type link *link
	_, _, err := mustFor[link](t).Decode(append(bytes.Repeat([]byte{1}, maxDepth+1), 0))
	assert.ErrorIs(t, err, errTooDeep)
}

func TestExponentialSharingIsTooLarge(t *testing.T) {
	type fat struct {
		Pad         [4096]byte `larder:"-"`
		Left, Right *fat
	}
	var dag *fat
	for range 100 {
		dag = &fat{Left: dag, Right: dag}
	}
	refusesValue(t, dag, ErrTooLarge)
}

func TestOutputLimit(t *testing.T) {
	half := strings.Repeat("x", maxSize/2)
	_, err := mustFor[[2]string](t).Append(nil, [2]string{half, half})
	assert.ErrorIs(t, err, ErrTooLarge)
}

type sparse struct {
	Kept    bool
	Scratch [1 << 16]byte `larder:"-"`
}

func TestAppendRefusesWhatDecodeWould(t *testing.T) {
	c := mustFor[[]sparse](t)
	_, _, err := c.Decode(mustAppend(t, c, make([]sparse, 10)))
	require.NoError(t, err)
	_, err = c.Append(nil, make([]sparse, 100))
	assert.ErrorIs(t, err, ErrTooLarge)
}

func refusesInput[V any](t *testing.T, data []byte) {
	t.Helper()
	c := mustFor[V](t)
	var err error
	spent := allocated(func() { _, _, err = c.Decode(data) })
	assert.Error(t, err, "%v", reflect.TypeFor[V]())
	assert.Less(t, spent, 64<<10+32*len(data), "%v", reflect.TypeFor[V]())
}

func TestFalseLengthsAllocateLittle(t *testing.T) {
	type nested []nested
	for _, n := range []uint64{1000, 1 << 30, 1 << 62, math.MaxUint64} {
		data := append(binary.AppendUvarint(nil, n), make([]byte, 500)...)
		refusesInput[string](t, data)
		refusesInput[[]string](t, data)
		refusesInput[[][1 << 20]byte](t, data)
		refusesInput[map[int]int](t, data)
		refusesInput[map[struct{}]struct{}](t, data)
	}
	refusesInput[*[1 << 20]byte](t, []byte{1})
	refusesInput[[]sparse](t, append([]byte{101}, make([]byte, 100)...))
	refusesInput[nested](t, bytes.Repeat(binary.AppendUvarint(nil, 2000), 2000))
}

func TestElementsOfNoSizeCostNothing(t *testing.T) {
	for _, got := range copies(t, make([]struct{}, math.MaxInt)) {
		assert.Equal(t, math.MaxInt, len(got))
	}
}

func TestMalformedInput(t *testing.T) {
	refusesInput[bool](t, []byte{2})
	refusesInput[bool](t, []byte{1, 0})
	refusesInput[int16](t, binary.AppendVarint(nil, 1<<15))
	refusesInput[uint32](t, binary.AppendUvarint(nil, 1<<32))
	refusesInput[uint64](t, bytes.Repeat([]byte{0xff}, 11))
	refusesInput[map[uint8]bool](t, []byte{3, 1, 0, 1, 1}) // one key twice
	refusesInput[map[any]bool](t, []byte{2, 2, codeSlice, 1, 0, 0})
	refusesInput[error](t, []byte{1, 1, 0}) // a bool is not an error
	for _, descriptor := range [][]byte{
		{0}, {byte(len(builtins) + 1)}, {18}, {1, 1}, {codeSlice}, {codeMap, codeSlice, 1, 1}, {codeMap, codePointer, 1, 1},
		{codeArray, 0xff, 0xff, 0xff, 0x7f, 8}, {codeArray, 0x81, 0, 8},
		append(bytes.Repeat([]byte{codePointer}, maxTypeParts), 1),
	} {
		refusesInput[any](t, append(appendBlob(nil, descriptor), 0))
	}
}

func TestInputBuildsBoundedTypes(t *testing.T) {
	c := mustFor[any](t)
	var err error
	for n := range maxBuiltTypes {
		descriptor := append(binary.AppendUvarint([]byte{codePointer, codeArray}, uint64(n)), 1)
		_, _, err = c.Decode(append(appendBlob(nil, descriptor), 0))
	}
	require.ErrorIs(t, err, errTooManyTypes)
	assert.Len(t, c.types.built, maxBuiltTypes)

	_, _, err = c.Decode(mustAppend[any](t, c, []string{"a"}))
	assert.NoError(t, err, "a type that this process has written is still read")
}
