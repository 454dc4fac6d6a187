// Package storetest checks an implementation of [store.Store] against the
// contract:
//
//	func TestContract(t *testing.T) {
//		storetest.Run(t, func(t *testing.T) store.Store {
//			return mystore.New()
//		})
//	}
//
// It needs nothing but the standard library.
package storetest

import (
	"testing"

	"github.com/larder-go/larder/store"
)

// Run tests the contract of [store.Store], and those of [store.Watcher] and
// [store.Leaser] if the store implements them. Each rule is a subtest.
//
// newStore is called once for each subtest, and returns an empty store, which
// Run closes. A Store may drop entries at any time, but to pass it must keep a
// few megabytes of them, with values of up to 64 KiB. Leases, if switched on,
// must last for some seconds. The suite uses the real clock and takes about a
// second.
func Run(t *testing.T, newStore func(*testing.T) store.Store) {
	t.Helper()
	for _, group := range []struct {
		name  string
		rules []rule
	}{
		{"Entries", entryRules},
		{"Expiry", expiryRules},
		{"Invalidation", invalidationRules},
		{"Fences", fenceRules()},
		{"Concurrency", concurrencyRules},
		{"Watcher", watcherRules},
		{"Leaser", leaserRules},
	} {
		t.Run(group.name, func(t *testing.T) {
			for _, r := range group.rules {
				t.Run(r.name, func(t *testing.T) {
					st := newStore(t)
					t.Cleanup(func() {
						if err := st.Close(); err != nil {
							t.Errorf("Close: %v", err)
						}
					})
					r.check(subject{T: t, st: st, ns: "ns"})
				})
			}
		})
	}
}

type rule struct {
	name  string
	check func(subject)
}
