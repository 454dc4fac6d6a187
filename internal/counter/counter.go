// Package counter provides counters that many cores can raise at once.
package counter

import (
	"sync/atomic"
	"unsafe"
)

const stripeBits = 6

// Striped is a counter for a hit path, where one shared word would make every
// core wait for the same cache line. The zero value is ready to use.
type Striped struct {
	stripes [1 << stripeBits]struct {
		n atomic.Uint64
		_ [56]byte
	}
}

// Inc adds one.
func (c *Striped) Inc() {
	// Go does not say which core is running. Each goroutine has its own stack,
	// so the address of a local variable is a steady and free substitute.
	var local byte
	stack := uint64(uintptr(unsafe.Pointer(&local)) >> 11)
	c.stripes[stack*0x9E3779B97F4A7C15>>(64-stripeBits)].n.Add(1)
}

// Load returns the total.
func (c *Striped) Load() uint64 {
	var total uint64
	for i := range c.stripes {
		total += c.stripes[i].n.Load()
	}
	return total
}
