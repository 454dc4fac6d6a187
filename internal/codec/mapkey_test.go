package codec

import (
	"math/big"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func findsKey[K comparable](t *testing.T, key K) {
	t.Helper()
	for _, got := range copies(t, map[K]bool{key: true}) {
		assert.True(t, got[key], "%v", key)
	}
}

// refusesKey also checks that a clone, which is not stored, keeps the key.
func refusesKey[K comparable](t *testing.T, key K, want error) {
	t.Helper()
	c, m := mustFor[map[K]bool](t), map[K]bool{key: true}
	_, err := c.Append(nil, m)
	assert.ErrorIs(t, err, want)
	got, err := c.Clone(m)
	require.NoError(t, err)
	assert.True(t, got[key], "%v", key)
}

func TestTimeInMapKey(t *testing.T) {
	now := time.Now()
	for _, at := range []time.Time{{}, now.UTC(), now.Round(0), now.In(time.FixedZone("", 7200))} {
		findsKey(t, at)
		findsKey[any](t, at)
	}
	tokyo := now.In(mustZone(t, "Asia/Tokyo"))
	for _, at := range []time.Time{now, tokyo, now.In(time.FixedZone("X", 7200)), now.In(time.FixedZone("", 60))} {
		refusesKey(t, at, errTimeKey)
		refusesKey[any](t, at, errTimeKey)
		refusesKey(t, struct{ Days [1]time.Time }{[1]time.Time{at}}, errTimeKey)
	}
	assert.ErrorContains(t, errTimeKey, "UTC()")
	keeps(t, map[time.Time]time.Time{now.UTC(): tokyo})
}

func TestLocalKeyFromAnotherHost(t *testing.T) {
	data := mustAppend(t, mustFor[time.Time](t), time.Unix(0, 0).In(time.FixedZone("FAR", 12345)))
	data[2] = zoneLocal
	_, _, err := mustFor[map[time.Time]struct{}](t).Decode(append([]byte{2}, data...))
	assert.ErrorContains(t, err, "other rules")
}

func TestPointerInMapKey(t *testing.T) {
	type skips struct {
		P *int `larder:"-"`
	}
	for want, err := range map[string]error{
		"[key].Unit is a pointer": refusalOf[map[struct{ Unit *string }]int](),
		"[key][] is a pointer":    refusalOf[map[[1]*int]int](),
		"[key].P is a pointer":    refusalOf[map[skips]int](),
		"[key].n is a pointer":    refusalOf[map[amount]int](),
		"[key] is a pointer":      refusalOf[map[*time.Location]int](),
	} {
		assert.ErrorContains(t, err, want)
	}
	refusesKey[any](t, new(1), errPointerKey)
	refusesKey[any](t, big.NewInt(1), errPointerKey)
	refusesKey[any](t, time.UTC, errPointerKey)
	findsKey(t, netip.MustParseAddrPort("[fe80::1%eth0]:80"))
}

func TestMarshalerInMapKey(t *testing.T) {
	findsKey(t, moment{time.Unix(5, 0).UTC()})
	refusesKey(t, moment{time.Unix(5, 0).In(mustZone(t, "Asia/Tokyo"))}, errChangedKey)
}
