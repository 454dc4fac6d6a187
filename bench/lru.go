package main

import "container/list"

// lru evicts the least recently used entries. It is for one goroutine.
type lru struct {
	room    int
	order   list.List // of lruEntry, the most recent first
	entries map[string]*list.Element
	misses  int
}

type lruEntry struct {
	key   string
	value []byte
}

func newLRU(maxBytes int) *lru {
	return &lru{room: maxBytes, entries: map[string]*list.Element{}}
}

func (c *lru) get(key string) ([]byte, bool, error) {
	element, ok := c.entries[key]
	if !ok {
		c.misses++
		return nil, false, nil
	}
	c.order.MoveToFront(element)
	return element.Value.(lruEntry).value, true, nil
}

func (c *lru) set(key string, value []byte) error {
	if old, ok := c.entries[key]; ok {
		c.remove(old)
	}
	c.entries[key] = c.order.PushFront(lruEntry{key, value})
	for c.room -= len(value) + entryCharge; c.room < 0; {
		c.remove(c.order.Back())
	}
	return nil
}

func (c *lru) remove(element *list.Element) {
	entry := c.order.Remove(element).(lruEntry)
	delete(c.entries, entry.key)
	c.room += len(entry.value) + entryCharge
}
