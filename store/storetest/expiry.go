package storetest

import (
	"time"

	"github.com/larder-go/larder/store"
)

func expiring(key string, at time.Time) store.Write {
	w := write(key, "value")
	w.Expires = at
	return w
}

var expiryRules = []rule{
	{"no expiry reads as Forever", func(s subject) {
		s.set(expiring("k", time.Now().Add(time.Hour)))
		s.set(write("k", "value"))
		for _, e := range s.reads("k") {
			if e.TTL != store.Forever {
				s.Fatalf("TTL = %v, want Forever", e.TTL)
			}
		}
	}},
	{"TTL is the time left", func(s subject) {
		const year = 365 * 24 * time.Hour
		for _, ttl := range []time.Duration{time.Minute + 500*time.Microsecond, 10 * year, 250 * year} {
			start := time.Now()
			expires := start.Add(ttl)
			s.set(expiring("k", expires))
			for range 3 {
				most := time.Until(expires)
				got := s.get("k").TTL
				// The time that has passed is gone, and a store may lose as
				// much again in each of two tiers, and a little to rounding.
				least := ttl - 3*time.Since(start) - time.Millisecond
				if got < least || got > most {
					s.Fatalf("TTL = %v, want %v to %v", got, least, most)
				}
			}
		}
	}},
	{"a huge expiry does not overflow", func(s subject) {
		for _, at := range []time.Time{
			time.Now().Add(store.Forever),
			time.Date(9999, 12, 31, 0, 0, 0, 0, time.UTC),
			time.Unix(1<<60, 0),
		} {
			s.set(expiring("k", at))
			for _, e := range s.reads("k") {
				if e.TTL < store.Forever/2 {
					s.Fatalf("expiry in the year %d: TTL = %v", at.Year(), e.TTL)
				}
			}
		}
	}},
	{"an entry ends on time, however short its life", func(s subject) {
		for _, ttl := range []time.Duration{1, 500 * time.Microsecond, 1500 * time.Microsecond, 30 * time.Millisecond} {
			s.set(write("k", "old"))
			expires := time.Now().Add(ttl)
			s.set(expiring("k", expires))
			s.reads("k")
			time.Sleep(time.Until(expires))
			s.wantMiss("k")
		}
	}},
	{"a past expiry removes", func(s subject) {
		for _, at := range []time.Time{time.Now(), time.Unix(0, 0), time.Time{}.Add(1)} {
			s.set(write("k", "old"))
			s.wantHit("k", "old")
			s.set(expiring("k", at))
			s.wantMiss("k")
		}
	}},
	{"an entry's end neither waits for a fence nor breaks it", func(s subject) {
		expires := time.Now().Add(30 * time.Millisecond)
		s.set(expiring("k", expires))
		f := s.fence("k")
		time.Sleep(time.Until(expires) + 2*time.Millisecond)
		s.wantMiss("k")
		s.set(fenced(f, "k", "loaded"))
		s.wantHit("k", "loaded")
	}},
}
