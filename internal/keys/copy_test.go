package keys

import (
	"io"
	"math/big"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unique"

	"github.com/stretchr/testify/assert"
)

func copyOf[K any](arg K) K { return must(For[K]()).Copy(arg) }

func TestCopyDetachesSlicesAndMaps(t *testing.T) {
	type query struct {
		ids    []int
		rows   [1][]string
		byName map[string][]int
		held   any
		amount big.Int
		empty  []int
	}
	build := func() *query {
		return &query{[]int{1}, [1][]string{{"a"}}, map[string][]int{"a": {1}}, []int{1}, *big.NewInt(1), []int{}}
	}
	arg := build()
	byValue, byPointer := copyOf(*arg), copyOf(arg)
	arg.ids[0], arg.rows[0][0], arg.byName["a"][0], arg.held.([]int)[0] = 2, "b", 2, 2
	arg.byName["b"], arg.empty = nil, nil
	arg.amount.SetInt64(2)
	assert.Equal(t, build(), &byValue)
	assert.Equal(t, build(), byPointer)
}

func TestCopyFollowsPointers(t *testing.T) {
	type link struct{ next *link }
	arg := &link{&link{}}
	assert.Equal(t, arg, copyOf(arg))
	assert.NotSame(t, arg.next, copyOf(arg).next)

	n := new(1)
	assert.NotSame(t, n, *copyOf(&n))
	assert.NotSame(t, n, copyOf([]any{n})[0])
	assert.Same(t, time.Local, copyOf(time.Local))
	assert.Nil(t, copyOf[*link](nil))
}

func TestCopyKeepsWhatIsComparedByAddress(t *testing.T) {
	type arg struct {
		err     error
		addr    netip.Addr
		at      time.Time
		zone    *time.Location
		handle  unique.Handle[string]
		skipped *int `larder:"-"`
	}
	unit := new("kg")
	a := arg{io.EOF, netip.MustParseAddr("192.0.2.1"), time.Now(), time.Local, unique.Make("a"), new(1)}
	assert.True(t, a == *copyOf(&a))
	assert.Same(t, io.EOF, copyOf(io.EOF))
	assert.Equal(t, 1, copyOf(map[*string]int{unit: 1})[unit])
}

func TestCopyLeavesLocksAlone(t *testing.T) {
	type guarded struct {
		Mu sync.Mutex `larder:"-"`
	}
	direct, nested := &guarded{}, &struct{ Shards [2]guarded }{}
	counter, indirect := &struct{ N atomic.Int64 }{}, &struct{ Mu *sync.RWMutex }{}
	assert.Same(t, direct, copyOf(direct))
	assert.Same(t, nested, copyOf(nested))
	assert.Same(t, counter, copyOf(counter))
	assert.Same(t, indirect, copyOf(indirect))

	shards := make([]guarded, 1)
	assert.Same(t, &shards[0], &copyOf(shards)[0])

	user := &struct{ Repo *guarded }{direct}
	assert.NotSame(t, user, copyOf(user))
}
