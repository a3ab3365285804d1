package shard

import (
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

// account adds an item to the counts, or for the sign -1 takes it out.
func (s *Store) account(p layout.Pointer, sign int) {
	item := s.arena.item(p)
	s.itemBytes += int64(sign) * slabShapes[p.Class()].share
	if s.direct == nil {
		s.dataBytes += int64(sign * (len(item.Key()) + item.ValueSize()))
	} else { // where values change their sizes unseen
		s.dataBytes += int64(sign * (len(item) - layout.HeaderSize))
	}
	if item.Expiry() != 0 {
		s.expiring += sign
	}
}

func (s *Store) classFor(key []byte, c *layout.Content) layout.Class {
	return layout.ClassOf(layout.ItemSize(key, c) + s.trailer)
}

func (s *Store) put(r *record.Record) error {
	hash := layout.HashKey(r.Key)
	p, err := s.takeChunk(s.classFor(r.Key, &r.Content))
	if err != nil {
		return err
	}
	item := s.arena.item(p)
	if s.direct == nil {
		item.Write(r.Key, &r.Content, uint64(r.Position), s.seed, p)
	} else {
		item.Fill(r.Key, &r.Content, uint64(r.Position), s.seed, p)
	}
	if at, ok := s.index.find(r.Key, hash); ok {
		s.correctDigests(s.arena.item(at.pointer()), hash, 1)
		s.account(at.pointer(), -1)
		s.replace(at, hash, p)
		if s.cache != nil {
			s.cache.use(item)
		}
	} else {
		if err := s.index.insert(hash, p); err != nil {
			s.arena.give(p)
			return err
		}
		if s.cache != nil {
			s.cache.enrol(p, hash)
		}
	}
	if r.Expiry != 0 {
		s.sweeper.note(hash, r.Expiry)
	}
	s.account(p, 1)
	switch {
	case !s.holds(hash):
		// The other half of a split may lack this record, and clients with an old map may still look here.
	case s.direct == nil:
		item.Publish()
	default:
		s.publishDirect(p, r, hash)
	}
	s.correctDigests(item, hash, -1)
	return nil
}

// takeChunk breaks leases, of as many bytes as a new slab has, before it lets that pass the limit.
func (s *Store) takeChunk(class layout.Class) (layout.Pointer, error) {
	if !s.arena.hasRoom(class) && s.leases.bytes > 0 {
		if growth := s.arena.growth(class); growth > 0 && s.resident()+growth > s.limit {
			for keep := max(s.leases.bytes-growth, 0); s.leases.bytes > keep && !s.arena.hasRoom(class); {
				s.leases.breakOne()
			}
		}
	}
	return s.arena.take(class)
}

// replace gives a slot to an item that is not yet live, which inherits the popularity of the one there.
// That dies first: a reader that has seen the new value must not find the old one after it.
func (s *Store) replace(at place, hash uint64, p layout.Pointer) {
	old := at.pointer()
	oldItem := s.arena.item(old)
	item := s.arena.item(p)
	u := s.usageOf(oldItem)
	if s.cache == nil {
		item.SetUsage(uint32(u.reads() / 2))
	} else {
		item.SetUsage(oldItem.Usage())
		e := s.cache.entryOf(item)
		e.setItem(p)
		e.usage = usage(u.reads())
	}
	free := s.kill(old, oldItem)
	at.bucket.SetSlot(at.slot, layout.NewSlot(hash, p))
	if free {
		s.leases.retire(old, u)
	}
}

// kill reports whether the item's chunk can be freed.
func (s *Store) kill(p layout.Pointer, item layout.Item) (free bool) {
	if s.direct != nil {
		return s.killDirect(p)
	}
	item.Kill()
	return true
}

func (s *Store) delete(key []byte) {
	hash := layout.HashKey(key)
	at, ok := s.index.find(key, hash)
	if !ok {
		return
	}
	p := at.pointer()
	item := s.arena.item(p)
	s.correctDigests(item, hash, 1)
	u := s.usageOf(item)
	free := s.kill(p, item)
	s.index.remove(hash, at)
	s.account(p, -1)
	if s.cache != nil {
		s.cache.drop(item)
	}
	if free {
		s.leases.retire(p, u)
	}
}
