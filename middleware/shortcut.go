package middleware

import (
	"hash/maphash"
	"net/http"
	"slices"
	"sync/atomic"
	"time"
)

// shortcut says that a layer has nothing to do for a key, so that its requests go
// to the handler without a call of the store. Either an inner layer takes them, or
// the handler keeps refusing. A shortcut never serves or stores anything: a wrong
// one costs a miss, and is removed as soon as a response shows that it is wrong.
type shortcut struct {
	why          reason
	key          string
	credentialed bool

	// For a refusal: what the response looked like, and when to look in full again.
	status       int
	cacheControl []string
	until        time.Time
}

const (
	refusalsForShortcut = 128
	shortcutFor         = markFor / 2 // so that the next full look finds the mark, and renews both
)

// shortcuts is a table of them, in which a new one may displace another.
type shortcuts struct {
	used  atomic.Bool
	seed  maphash.Seed
	slots [4096]atomic.Pointer[shortcut]
}

func (t *shortcuts) init() { t.seed = maphash.MakeSeed() }

func (t *shortcuts) slot(key string, credentialed bool) *atomic.Pointer[shortcut] {
	hash := maphash.String(t.seed, key)
	if credentialed {
		hash++
	}
	return &t.slots[hash%uint64(len(t.slots))]
}

func (t *shortcuts) remove(s *shortcut) { t.slot(s.key, s.credentialed).CompareAndSwap(s, nil) }

func (x *exchange) findShortcut() *shortcut {
	t := &x.cache.shortcuts
	if !t.used.Load() || x.directives != nil && x.directives.OnlyIfCached {
		return nil
	}
	s := t.slot(x.key, x.credentialed).Load()
	if s == nil || s.key != x.key || s.credentialed != x.credentialed || s.why != innerPolicy && time.Until(s.until) <= 0 {
		return nil
	}
	return s
}

func (x *exchange) addShortcut(s *shortcut) {
	t := &x.cache.shortcuts
	s.key, s.credentialed = x.key, x.credentialed
	t.slot(s.key, s.credentialed).Store(s)
	if !t.used.Load() {
		t.used.Store(true)
	}
}

// offerShortcut makes one for a refusal that is likely to last. Other variants of
// the key might be stored, and a POST's response may ask for an invalidation.
func (f *fill) offerShortcut(why reason) {
	lasting := why == noStore || why == private || why == credentials || why == noLifetime || why == statusCode
	if lasting && f.vary == nil && !f.hasContent && !f.markedPersonal() {
		f.addShortcut(&shortcut{
			why: why, status: f.status, cacheControl: slices.Clone(f.Header()["Cache-Control"]), until: time.Now().Add(shortcutFor),
		})
	}
}

// holds reports whether the response that c has begun bears s out.
func (s *shortcut) holds(c *call) bool {
	if s.why == innerPolicy {
		return c.nest.claimed()
	}
	return c.status == http.StatusNotModified || c.status == s.status && slices.Equal(c.Header()["Cache-Control"], s.cacheControl)
}
