package digest

import (
	"maps"

	"github.com/zeebo/xxh3"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

// KeysPerPass is a bound for [OfRecords] that keeps its table at about 100 MiB.
const KeysPerPass = 1_500_000

// Replay passes records to apply. The last record of each key gives the key's state, and every call must give the same
// states.
type Replay func(apply func(*record.Record) error) error

// OfRecords returns the digest of the state that some records leave. It remembers keysPerPass keys at most, and
// replays the records as often as that takes, each time for the next range of places.
func OfRecords(scope Scope, keysPerPass int, replay Replay) (*Digest, error) {
	d := &Digest{Scope: scope}
	p := &pass{Range: scope.Range, maxKeys: keysPerPass, hashes: map[keyID]uint64{}}
	if scope.List {
		p.items = map[keyID]Item{}
	}
	for {
		if err := replay(p.apply); err != nil {
			return nil, err
		}
		p.addTo(d)
		if p.Last == scope.Last {
			return d, nil
		}
		p.beginNext(scope.Last)
	}
}

// keyID stands for a key. With one hash of 64 bits, two keys of a very large shard could be taken for the same.
type keyID struct{ hash, secondHash uint64 }

// pass holds the latest state of each key in a range, during one replay.
type pass struct {
	Range
	maxKeys int
	hashes  map[keyID]uint64 // the hash of each key's item
	items   map[keyID]Item   // nil unless the items are to be listed
}

func (p *pass) apply(r *record.Record) error {
	if r.Kind != record.Put && r.Kind != record.Delete {
		return nil
	}
	keyHash := layout.HashKey(r.Key)
	if !p.Holds(Place(keyHash)) {
		return nil
	}
	id := keyID{hash: keyHash, secondHash: xxh3.Hash(r.Key)}
	if r.Kind == record.Delete {
		delete(p.hashes, id)
		delete(p.items, id)
		return nil
	}
	p.hashes[id] = hashItem(r.Key, &r.Content, r.Position)
	if p.items != nil {
		p.items[id] = describe(r.Key, keyHash, r.Position)
	}
	if len(p.hashes) > p.maxKeys && p.Last > p.First {
		p.halve()
	}
	return nil
}

// halve leaves the upper half of the range to a later pass.
func (p *pass) halve() {
	p.Last = p.First + (p.Last-p.First)/2
	maps.DeleteFunc(p.hashes, func(id keyID, _ uint64) bool { return !p.Holds(Place(id.hash)) })
	maps.DeleteFunc(p.items, func(id keyID, _ Item) bool { return !p.Holds(Place(id.hash)) })
}

// beginNext empties the pass, and moves it on to the next range, which ends at the place end or before. Keys spread
// evenly, so the size that has done for this range will do for the next.
func (p *pass) beginNext(end uint32) {
	last := min(uint64(p.Last)+p.size(), uint64(end))
	p.Range = Range{First: p.Last + 1, Last: uint32(last)}
	clear(p.hashes)
	clear(p.items)
}

func (p *pass) addTo(d *Digest) {
	for id, itemHash := range p.hashes {
		d.count(Place(id.hash), itemHash, 1)
		if d.List {
			d.list(itemHash, p.items[id], 1)
		}
	}
}
