package digest

import (
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

// Stage says how far a walk has come.
type Stage uint8

// The stages, in their order. Any can end in Stopped.
const (
	AwaitingMarker Stage = iota
	Walking
	Complete
	Stopped // the digest is void
)

// Walk computes the digest that a copy's memory had when it applied a marker, while later records change that memory.
// It belongs to the copy's worker.
//
// From the marker on, the index is walked in small steps, and each item that is found is added. A change ahead of the
// cursor is undone in the digest: the item that goes is added, and the one that comes is taken out, to be added again
// when the walk finds it or when it goes. What remains are the items that were there at the marker.
type Walk struct {
	Digest   Digest
	Stage    Stage
	Position record.Position // that of the marker, once it has been applied
	Cursor   uint32          // the places before it have been walked

	token int64 // tells the walk's marker from others
}

// NewWalk returns a walk that begins at the marker with that token, which must not be 0.
func NewWalk(token int64, scope Scope) *Walk {
	return &Walk{Digest: Digest{Scope: scope}, Cursor: scope.First, token: token}
}

// Marker returns the record at which the walks with that token begin. It changes nothing on any copy, of any release.
func Marker(token int64) record.Record {
	return record.Record{Kind: record.Note, Outcome: record.Outcome{Result: token}}
}

// Noted tells the walk of a Note that has been applied. The walk begins if the Note is its marker.
func (w *Walk) Noted(r *record.Record) {
	if w.Stage == AwaitingMarker && r.Caller == 0 && r.Result == w.token {
		w.Stage = Walking
		w.Position = r.Position
	}
}

// Ahead reports whether the walk is under way, and has yet to reach the key with that hash.
func (w *Walk) Ahead(keyHash uint64) bool {
	place := Place(keyHash)
	return w.Stage == Walking && w.Cursor <= place && place <= w.Digest.Last
}

// Count adds an item that is ahead, or for the sign -1 takes it out.
func (w *Walk) Count(item layout.Item, keyHash uint64, sign int64) {
	content := item.Content()
	version := record.Position(item.Version())
	itemHash := hashItem(item.Key(), &content, version)
	w.Digest.count(Place(keyHash), itemHash, sign)
	if w.Digest.List {
		w.Digest.list(itemHash, describe(item.Key(), keyHash, version), sign)
	}
}

// Advance takes the index's next cursor, which is 0 after the last place.
func (w *Walk) Advance(cursor uint32) {
	w.Cursor = cursor
	if w.Stage == Walking && (cursor == 0 || cursor > w.Digest.Last) {
		w.Stage = Complete
	}
}

// Stop voids the digest, and lets the store forget the walk.
func (w *Walk) Stop() { w.Stage = Stopped }
