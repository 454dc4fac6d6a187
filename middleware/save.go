package middleware

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/larder-go/larder/internal/engine"
	"github.com/larder-go/larder/store"
)

// save writes an admitted response under the fill's fence, and wakes the waiters
// if that succeeds or the store is at fault.
func (f *fill) save(e *entry) reason {
	a, ctx := &f.admission, context.WithoutCancel(f.r.Context())
	left := a.lifetime - e.age
	life := engine.Life{FreshUntil: engine.After(left), Grace: a.grace, Tags: a.tags}
	slot := f.key
	if len(a.vary) > 0 {
		slot = f.variantKey(a.vary, f.asked)
	}

	err := engine.ErrStore
	if !f.storeDown {
		err = f.put(ctx, slot, e, life, f.fence)
	}
	if err == nil && len(a.vary) > 0 {
		err = f.list(ctx, slot, life.FreshUntil.Add(a.grace), f.urlTags)
	}
	// A response that is stale on arrival would send its waiters through the
	// handler one after the other.
	useless := left <= -e.whileRevalidate
	n, why := news{verdict: lookAgain}, none
	switch {
	case errors.Is(err, store.ErrFenced):
		return invalidated
	case errors.Is(err, store.ErrTooLarge):
		f.cache.reporter.Warn(ctx, "the store refused a response that Config.MaxBodyBytes allows", "error", err)
		return tooLarge
	case err != nil:
		e.body = bytes.Clone(e.body) // the recording ends with the fill
		n.spare, why = &spare{e, slot, a.vary, time.Now(), life.FreshUntil}, storeError
	}
	if err == nil {
		f.saved = slot
	}
	if useless {
		n = news{verdict: goAlone}
		f.cache.latches.mark(f.queue(), f.purged, false)
	} else {
		f.cache.latches.unmark(f.queue())
	}
	f.latch.release(n)
	return why
}

// tags returns all the tags of the response, and whether they are within the rules.
func (f *fill) tags(urlTags []string) ([]string, bool) {
	var requested []string
	if f.policy.RequestTags != nil {
		requested = f.policy.RequestTags(&f.request)
	}
	own := slices.Concat(f.policy.Tags, requested, f.admission.tags)
	if len(own) == 0 {
		return urlTags, true
	}
	slices.Sort(own)
	own = slices.Compact(own)
	return slices.Concat(urlTags, prefixed(anyHost, own), prefixed(hostPrefix(f.target.sent), own)), engine.CheckTags(own) == nil
}

func (f *fill) put(ctx context.Context, key string, e *entry, life engine.Life, fence store.Fence) error {
	w, err := f.cache.entries.Encode(key, e, life)
	if err != nil {
		return err
	}
	w.Fence = fence
	return f.cache.entries.Fill(ctx, []store.Write{w})[0]
}

// list enters a variant in its index, which must last until then. A variant that
// is not listed is never read, and that is what bounds their number.
//
// The key's fence makes this a compare-and-swap. Each round lost is a round that
// another variant won, so the rounds are bounded by the same limit.
func (f *fill) list(ctx context.Context, slot string, until time.Time, tags []string) (err error) {
	entries, limit := f.cache.entries, f.cache.config.MaxVariants
	for round := 0; round <= limit; round++ {
		var (
			fences []store.Fence
			old    item
		)
		if fences, err = entries.Fence(ctx, []string{f.key}, false); err != nil {
			return err
		}
		if err = entries.Read(ctx, f.key, &old); err != nil {
			return err
		}
		index := &entry{vary: f.admission.vary}
		life := engine.Life{FreshUntil: until, Tags: tags}
		var dropped []string
		if old.Hit() && old.Value.isIndex() {
			if dropped = old.Value.variants; slices.Equal(old.Value.vary, index.vary) {
				others := slices.DeleteFunc(slices.Clone(dropped), func(key string) bool { return key == slot })
				cut := max(len(others)+1-limit, 0)
				dropped, index.variants = others[:cut], others[cut:]
				life.FreshUntil = engine.After(max(old.Left, time.Until(until)))
			}
		}
		index.variants = append(index.variants, slot)
		if err = f.put(ctx, f.key, index, life, fences[0]); !errors.Is(err, store.ErrFenced) {
			if err == nil {
				f.remove(ctx, dropped...)
			}
			return err
		}
	}
	f.remove(ctx, slot)
	return err
}

// dropStored removes the response that the handler has replaced by one that is
// not stored, so that it cannot be served stale.
func (f *fill) dropStored() {
	if f.found.Found && !f.storeDown {
		f.remove(context.WithoutCancel(f.r.Context()), f.slot)
	}
}

func (f *fill) remove(ctx context.Context, keys ...string) {
	_ = f.cache.entries.Delete(ctx, keys) // logged and counted
}
