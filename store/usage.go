package store

import "sync/atomic"

// usage is what a shard knows about the popularity of keys, in a few bytes an
// entry and without pointers. Hashes may share a place, which costs only hit
// ratio. Only read may be called concurrently.
type usage struct {
	reads   []atomic.Uint32 // sixteen counters of two bits in each word
	dropped []uint16        // fingerprints of keys that lately failed probation
}

const maxReads = 3

// fit grows the tables to suit that many entries.
func (u *usage) fit(entries int) {
	if entries < len(u.reads) {
		return
	}
	old := u.reads
	u.reads = make([]atomic.Uint32, max(2*len(old), 64))
	for i := range old {
		u.reads[i].Store(old[i].Load())
		u.reads[i+len(old)].Store(old[i].Load())
	}
	u.dropped = make([]uint16, len(u.reads))
}

func (u *usage) counter(hash uint64) (word *atomic.Uint32, shift uint64) {
	return &u.reads[hash>>4&uint64(len(u.reads)-1)], hash & 15 * 2
}

// read counts a read, and returns the count before it.
func (u *usage) read(hash uint64) uint32 {
	word, shift := u.counter(hash)
	w := word.Load()
	n := w >> shift & maxReads
	if n < maxReads {
		word.CompareAndSwap(w, w+1<<shift) // a lost race is one uncounted read
	}
	return n
}

// spend takes back one read, and reports whether there was one.
func (u *usage) spend(hash uint64) bool {
	word, shift := u.counter(hash)
	w := word.Load()
	if w>>shift&maxReads == 0 {
		return false
	}
	word.Store(w - 1<<shift)
	return true
}

// forget takes back all reads, and reports whether there were any.
func (u *usage) forget(hash uint64) bool {
	word, shift := u.counter(hash)
	return word.And(^(maxReads<<shift))>>shift&maxReads != 0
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
