package main

import "fmt"

// target is a condition that a result should meet.
type target struct {
	text string
	met  func(result) bool
}

func ratioAtMost(limit float64) target {
	return target{fmt.Sprintf("≤ %g×", limit), func(r result) bool { return r.against(1) <= limit }}
}

func ratioAtLeast(limit float64) target {
	return target{fmt.Sprintf("≥ %g×", limit), func(r result) bool { return r.against(1) >= limit }}
}

// allocsAtMost leaves a margin for what is allocated once in many operations.
func allocsAtMost(limit float64) target {
	return target{fmt.Sprintf("≤ %g allocs", limit), func(r result) bool { return r.larder().allocs < limit+0.05 }}
}

// noCopy and oneCopy judge by the bytes allocated for a body of that size.
func noCopy(size int) target {
	return target{"no copy", func(r result) bool { return r.larder().bytes < 0.25*float64(size) }}
}

func oneCopy(size int) target {
	return target{"one copy", func(r result) bool { return r.larder().bytes < 1.25*float64(size) }}
}

// missed returns the targets that r does not meet.
func (r result) missed() []string {
	var texts []string
	for _, t := range r.targets {
		if !t.met(r) {
			texts = append(texts, t.text)
		}
	}
	return texts
}
