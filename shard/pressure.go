package shard

import "github.com/hydradb/hydradb/internal/format/record"

// SetLimit replaces the store's share of its keyspace's memory until the next [Store.Configure]. It is for a host
// that cannot give that much: a cache then evicts down to the limit, and any other store does not grow beyond it.
func (s *Store) SetLimit(bytes int64) {
	s.limit = max(bytes, 1)
	s.arena.segmentPages = int(min(s.limit/16/pageSize, maxSegmentPages))
}

// NeedsMemory reports whether applying a record would take pages for its item that the system does not back yet.
func (s *Store) NeedsMemory(r *record.Record) bool {
	if r.Kind != record.Put {
		return false
	}
	class := s.classFor(r.Key, &r.Content)
	return !s.arena.hasRoom(class) && s.arena.growth(class) > 0
}
