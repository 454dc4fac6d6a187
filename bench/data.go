package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
)

// Every value is a window on one random text. So each key has bytes of its own,
// and a check needs neither memory nor time to know them.
const (
	windows      = 1 << 16
	largestValue = 4 * mib
)

var (
	textBytes = randomText(windows + largestValue)
	text      = string(textBytes)
)

func randomText(size int) []byte {
	random := rand.New(rand.NewPCG(1, 1))
	b := make([]byte, size)
	for i := range b {
		b[i] = byte('a' + random.IntN(26))
	}
	return b
}

// value returns the bytes of entry i, which must not be changed.
func value(i, size int) []byte {
	i &= windows - 1
	return textBytes[i : i+size : i+size]
}

func stringValue(i, size int) string {
	i &= windows - 1
	return text[i : i+size]
}

const keyPrefix = "item."

func key(i int) string { return keyPrefix + strconv.Itoa(i) }

// names returns name(first), name(first+1) and so on.
func names(name func(int) string, first, n int) []string {
	all := make([]string, n)
	for i := range all {
		all[i] = name(first + i)
	}
	return all
}

// unique hands out names that were never used, and makes them off the clock.
type unique struct {
	name  func(int) string
	first int
	ready []string
}

func (u *unique) prepare(first, n int) { u.first, u.ready = first, names(u.name, first, n) }

func (u *unique) at(i int) string { return u.ready[i-u.first] }

var (
	errWrongBytes = errors.New("wrong bytes")
	errMiss       = errors.New("a miss where a hit was due")
)

// same compares all of got with want, or only the length and both ends.
func same[T string | []byte](got, want T, thorough bool) error {
	last := len(want) - 1
	if len(got) != len(want) || last >= 0 && (got[0] != want[0] || got[last] != want[last]) ||
		thorough && string(got) != string(want) {
		return errWrongBytes
	}
	return nil
}

func wantCalls(got int64, want int) error {
	if got != int64(want) {
		return fmt.Errorf("%d calls of the source, want %d", got, want)
	}
	return nil
}
