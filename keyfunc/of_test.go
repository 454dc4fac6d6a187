package keyfunc_test

import (
	"math"
	"math/big"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/larder-go/larder/internal/keys"
	"github.com/larder-go/larder/keyfunc"
)

var portable = regexp.MustCompile(`^[A-Za-z0-9_.]{1,64}$`)

type (
	pair  struct{ a, b string }
	twin  struct{ a, b string }
	label string
	day   time.Time
	chain *chain
)

func of(t *testing.T, v any) string {
	t.Helper()
	key, err := keyfunc.Of(v)
	require.NoError(t, err)
	require.Regexp(t, portable, key)
	return key
}

func TestOfSeparatesDifferentValues(t *testing.T) {
	at := time.Unix(1e9, 0).UTC()
	values := []any{
		nil, "", "true", true, false, 0, 0.0, math.Copysign(0, -1), float32(0), math.NaN(), 1i, 1 + 0i, complex64(1i),
		pair{"x.y", "z"}, pair{"x", "y.z"}, pair{"xy", ""}, pair{"", "xy"}, twin{"", "xy"},
		struct{ UserID int }{1}, struct{ OrderID int }{1},
		[]int(nil), []int{}, []int{0}, [1]int{}, []int64{0}, []byte(nil), []byte{}, []byte("true"),
		[][]int{{1}, {}}, [][]int{{}, {1}}, []any{1}, []any{"1"}, []any{int8(1)}, []any{nil},
		map[int]int(nil), map[int]int{}, map[int]int{1: 2}, map[int]int{2: 1},
		(*int)(nil), (*string)(nil), new(*int), (**int)(nil), new(any(1)), new(any("1")),
		chain(nil), chain(new(chain)), chain(new(chain(new(chain)))),
		time.Time{}, at, at.Add(1), day(at), at.In(time.FixedZone("", 0)), at.In(time.FixedZone("", 60)),
		time.FixedZone("", 0), time.FixedZone("", 60),
		netip.Addr{}, netip.MustParseAddr("::"), netip.MustParseAddr("1.2.3.4"), netip.MustParseAddr("::ffff:1.2.3.4"),
		netip.MustParseAddr("fe80::1%a"), netip.MustParseAddr("fe80::1%b"),
		netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("10.0.0.0/9"),
		netip.MustParseAddrPort("10.0.0.1:1"), netip.MustParseAddrPort("10.0.0.1:2"),
		big.NewInt(1), big.NewInt(-1), big.NewRat(1, 2), big.NewRat(1, 3), big.NewFloat(1), big.NewFloat(2),
	}
	seen := map[string]int{}
	for i, v := range values {
		key := of(t, v)
		j, taken := seen[key]
		assert.False(t, taken, "%#v and %#v", values[j], v)
		seen[key] = i
	}
}

func TestOfJoinsEqualValues(t *testing.T) {
	type call struct {
		id   int
		done func() `larder:"-"`
	}
	now := time.Now()
	for _, c := range [][2]any{
		{"42", 42}, {"42", uint8(42)}, {"42", label("42")}, {"42", new(42)}, {"-7", -7},
		{pair{"a", "b"}, &pair{"a", "b"}},
		{[]*int{new(1)}, []*int{new(1)}},
		{call{id: 1}, call{1, func() {}}},
		{math.NaN(), math.Float64frombits(0xfff8 << 48)},
		{now, now.Round(0)}, {day(now), day(now.Round(0))},
		{struct{ t time.Time }{now}, struct{ t time.Time }{now.Round(0)}},
		{new(big.Int), big.NewInt(5).SetInt64(0)},
		{map[*int]int{new(1): 1, new(1): 2, new(2): 3}, map[*int]int{new(2): 3, new(1): 2, new(1): 1}},
	} {
		for range 10 { // maps are walked in a new order each time
			require.Equal(t, of(t, c[0]), of(t, c[1]), "%#v", c[0])
		}
	}
}

func TestOfRefuses(t *testing.T) {
	type node struct{ left, right *node }
	ring := &node{}
	ring.left, ring.right = ring, ring
	m := map[int]any{}
	m[0], m[1] = m, m
	s := []any{nil}
	s[0] = s
	var self chain
	self = &self
	var deep, doubling *node
	for range 300 {
		deep = &node{left: deep}
	}
	payload := any(strings.Repeat("a", 1000))
	for range 60 {
		payload = []any{payload, payload}
	}
	for range 3 {
		doubling = &node{doubling, doubling}
	}
	of(t, doubling) // sharing alone is no cycle

	for name, v := range map[string]any{
		"func": func() {}, "chan": make(chan int), "func in an interface": []any{func() {}},
		"pointer cycle": ring, "map cycle": m, "slice cycle": s, "bare cycle": self,
		"too deep": deep, "exponential": payload, "too large": make([]byte, 17<<20),
	} {
		_, err := keyfunc.Of(v)
		assert.ErrorIs(t, err, keys.ErrInvalidArgument, name)
	}
}

// randomValue draws from few leaves, so that near misses are common.
func randomValue(rng *rand.Rand, depth int) any {
	text := func() string { return []string{"", "a", "\x00", "\x01a"}[rng.IntN(4)] }
	leaves := []any{nil, text(), rng.IntN(2), rng.IntN(2) == 0, []byte(text()), pair{text(), text()}}
	if depth == 0 {
		return leaves[rng.IntN(len(leaves))]
	}
	list, table := []any{}, map[string]any{}
	for range rng.IntN(3) {
		v := randomValue(rng, rng.IntN(depth))
		list, table[text()] = append(list, v), v
	}
	return []any{list, table}[rng.IntN(2)]
}

func TestOfNeverCollides(t *testing.T) {
	rng, again := rand.New(rand.NewPCG(1, 2)), rand.New(rand.NewPCG(1, 2))
	seen := map[string]any{}
	for range 10000 {
		v := randomValue(rng, 3)
		key := of(t, v)
		require.Equal(t, key, of(t, randomValue(again, 3)))
		if other, taken := seen[key]; taken {
			require.True(t, reflect.DeepEqual(v, other), "%#v and %#v", v, other)
		}
		seen[key] = v
	}
	assert.Greater(t, len(seen), 1000)
}
