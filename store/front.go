package store

type hotEntry struct{}
