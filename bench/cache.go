package main

import "github.com/larder-go/larder/cache"

// hotKeys is how many keys the hot measures cycle through.
const hotKeys = 1024

func cacheGroup() group {
	const size = 1000
	compare := func(work func(c byteCache, maxBytes int) job, options ...cache.Option) func(*env) []side {
		return func(e *env) []side {
			maxBytes := e.size(128*mib, 64*mib)
			return e.timed(
				work(larderOn(e.memory(maxBytes), options...), maxBytes),
				work(bigCacheBytes(e.bigCache(maxBytes, size)), maxBytes),
				work(otterBytes(newOtter(e, weighed(maxBytes, size))), maxBytes),
			)
		}
	}
	get := func(c byteCache, _ int) job { return gets(c, hotKeys, size) }
	replace := func(c byteCache, _ int) job { return overwrites(c, hotKeys, size) }
	insert := func(c byteCache, maxBytes int) job { return inserts(c, maxBytes, size) }
	return group{
		title: "The cache object",
		about: "`Get` and `Set` of 1,000-byte slices, on 1,024 keys or, for `new`, with new keys on a full cache. " +
			"Larder and BigCache copy the bytes; otter shares the caller's slice. Only Larder has tags.",
		measures: []measure{
			{name: "cache/get", sides: compare(get)},
			{name: "cache/set-existing", sides: compare(replace)},
			{name: "cache/set-new", sides: compare(insert)},
			{name: "cache/set-new-tags", sides: compare(insert, cache.Tags("items", "shop", "price.list"))},
		},
	}
}

// gets stores n entries, and reads them in a cycle.
func gets(c byteCache, n, size int) job {
	c.fill(n, size)
	keys := names(key, 0, n)
	return job{name: c.name, warm: 3 * n, worker: shared(func(i int, thorough bool) error {
		i %= n
		return c.expect(keys[i], value(i, size), thorough)
	})}
}

// overwrites gives n keys new values in a cycle.
func overwrites(c byteCache, n, size int) job {
	keys := names(key, 0, n)
	return job{name: c.name, warm: n, worker: shared(func(i int, thorough bool) error {
		return c.write(keys[i%n], value(i, size), thorough)
	})}
}

// inserts writes new keys, once as many have been written as fill maxBytes.
func inserts(c byteCache, maxBytes, size int) job {
	full := maxBytes / size * 5 / 4
	c.fill(full, size)
	keys := &unique{name: func(i int) string { return key(full + i) }}
	return job{name: c.name, prepare: keys.prepare, worker: shared(func(i int, thorough bool) error {
		return c.write(keys.at(i), value(i, size), thorough)
	})}
}

// write stores a value, and if thorough reads it back.
func (c byteCache) write(key string, value []byte, thorough bool) error {
	if err := c.set(key, value); err != nil || !thorough {
		return err
	}
	return c.expect(key, value, true)
}
