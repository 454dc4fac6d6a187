package store

import "sync/atomic"

// usage is what a shard knows about the popularity of keys, in a few bytes an
// entry and without pointers. Hashes may share a place, which costs only hit
// ratio. Only read may be called concurrently.
type usage struct {
	reads   []atomic.Uint32 // a bit for each key that was read since it last reached a queue's end
	dropped []uint16        // fingerprints of keys that lately failed probation
}

// fit grows the tables to suit that many entries. Each entry has at least 16 bits
// to itself, and the dropped keys reach back about four times as far as the
// entries do. A shorter memory is slow to follow a change of popular keys.
func (u *usage) fit(entries int) {
	if entries < 2*len(u.reads) {
		return
	}
	old := u.reads
	u.reads = make([]atomic.Uint32, max(2*len(old), 32))
	for i := range old {
		u.reads[i].Store(old[i].Load())
		u.reads[i+len(old)].Store(old[i].Load())
	}
	u.dropped = make([]uint16, 8*len(u.reads))
}

func (u *usage) bit(hash uint64) (word *atomic.Uint32, mask uint32) {
	return &u.reads[hash>>5&uint64(len(u.reads)-1)], 1 << (hash & 31)
}

// read notes a read, and reports whether there had been one.
func (u *usage) read(hash uint64) bool {
	word, mask := u.bit(hash)
	if word.Load()&mask != 0 {
		return true
	}
	word.Or(mask)
	return false
}

// spend forgets the reads, and reports whether there were any.
func (u *usage) spend(hash uint64) bool {
	word, mask := u.bit(hash)
	return word.And(^mask)&mask != 0
}

func (u *usage) ghost(hash uint64) (place *uint16, fingerprint uint16) {
	return &u.dropped[hash&uint64(len(u.dropped)-1)], uint16(hash>>32) | 1
}

// drop remembers a key that is leaving.
func (u *usage) drop(hash uint64) {
	place, fingerprint := u.ghost(hash)
	*place = fingerprint
}

// returned reports, once, whether the key was dropped lately.
func (u *usage) returned(hash uint64) bool {
	place, fingerprint := u.ghost(hash)
	if *place != fingerprint {
		return false
	}
	*place = 0
	return true
}
