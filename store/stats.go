package store

// MemoryStats is a snapshot of a [Memory].
type MemoryStats struct {
	// Hits and Misses count reads of one key.
	Hits, Misses uint64

	// Evictions counts entries dropped for room while they were still valid.
	Evictions uint64

	// Entries and Bytes measure what is held. They include expired and
	// invalidated entries whose room has not been reused yet.
	Entries, Bytes int64

	// MaxBytes is the configured limit.
	MaxBytes int64
}

// Stats returns the counters since the store was made, and its present size.
func (m *Memory) Stats() MemoryStats {
	stats := MemoryStats{
		Hits: m.hits.Load(), Misses: m.misses.Load(),
		Bytes: m.front.bytes.Load(), MaxBytes: m.config.MaxBytes,
	}
	for _, s := range m.shards {
		s.addTo(&stats)
	}
	return stats
}
