package keyfunc_test

import (
	"math"
	"math/big"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/larder-go/larder/keyfunc"
)

// Keys live on in shared stores. If one of these changes, two releases that run
// side by side no longer invalidate each other's entries.

func TestGoldenValues(t *testing.T) {
	for _, c := range []struct {
		want  string
		value any
	}{
		{"user_7.a", "user_7.a"},
		{"18446744073709551615", uint64(math.MaxUint64)},
		{"_.e.__7", -7},
		{"_.e.a__b_5fc_20_c3_a9", "a-b_c é"},
		{"_.h.BDpxh3TFcr2KJa2_sb.NXAJWrhHOz5_c", ""},
		{"_.h.hDLVKndcChFngcbXjloLkLe5mIwnHvxn", "a/b"},
		{"_.h.omUffWfvm9_XQ5ULYfRnZSuBFZNLjqZI", strings.Repeat("a", 65)},
		{"_.h.3MnmzIrRod62MAwzo3zJ5Py.p.1R9FNY", "_.e.__7"},
		{"_.h.TJRIXgwhrmxBzh3_e2v6zupato5Aokdv", nil},
		{"_.h.ETZdDeM_PCodp_xR6jwt1pFFY6nyyL7I", true},
		{"_.h.hARKF5ysI3SSYtBvNNjzlBrx6JpBfSQv", []any{1.5, float32(2), math.NaN(), 1i, -1, uint(1), uintptr(1), nil}},
		{"_.h.it0FszQN5HU4wgTEAyuIYi2yGLS6rZf9", pair{"x.y", "z"}},
		{"_.h.bvVok8epa4rDuOhbt.6_E6B4iujhP6mT", map[string][]*int{"a": {new(1), nil}, "b": {}, "c": nil}},
		{"_.h.EkOB0iVY9UsDCBtVPJypHgwK2Sq18Xqm", [2][]byte{{1}, nil}},
		{"_.h.I7EX_NEhB_LYzv41yJ5xF69HU5M7JXEy", time.Unix(1e9, 5).In(time.FixedZone("CET", 3600))},
		{"_.h.AMLG7PTi0eggsXv2Lr2ggBjjTLy6HgHX", []any{netip.MustParseAddr("fe80::1%a"), netip.MustParsePrefix("10.0.0.0/8"), netip.MustParseAddrPort("10.0.0.1:80")}},
		{"_.h.Rqgpyxf3K2EsI4VoCPN49GLhFnYKQ9sQ", []any{new(big.Int).Lsh(big.NewInt(-1), 100), big.NewRat(1, 3), big.NewFloat(0.1)}},
	} {
		assert.Equal(t, c.want, of(t, c.value), "%#v", c.value)
	}
}

func TestGoldenRequests(t *testing.T) {
	r := request(t, "/a%2Fb?z=1&utm_a=2&b=3\nAccept-Language: en\nCookie: a=1; b=2\nForwarded: for=x;proto=https")
	assert.Equal(t, "_.h.ZsvetKyXlltBY1hbI3XqgzT0PhKoKWtM", keyfunc.Default(r))
	assert.Equal(t, "_.h.smiPrh0M4BQRrv3b9G2kZhfOX7dbG7Yv", newFunc(t, everything)(r))
}
