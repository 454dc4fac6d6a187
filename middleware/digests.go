package middleware

import (
	"hash/maphash"
	"math/rand/v2"
	"sync/atomic"
)

// digests remembers recent keys, since deriving one would otherwise be a
// third of the cost of a hit.
type digests struct {
	seed  maphash.Seed
	slots [4096]atomic.Pointer[digest]
}

type digest struct{ parts, key string }

const maxRememberedParts = 256

func (d *digests) init() { d.seed = maphash.MakeSeed() }

// of returns the key that parts determine, calling derive unless it is known.
func (d *digests) of(parts []byte, derive func() string) string {
	if len(parts) > maxRememberedParts {
		return derive()
	}
	slot := &d.slots[maphash.Bytes(d.seed, parts)%uint64(len(d.slots))]
	known := slot.Load()
	if known != nil && known.parts == string(parts) {
		return known.key
	}
	key := derive()
	if known == nil || rand.Uint32()%16 == 0 { // so that one-off URLs seldom displace hot ones
		slot.Store(&digest{string(parts), key})
	}
	return key
}
