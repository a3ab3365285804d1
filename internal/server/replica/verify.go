package replica

import (
	"errors"

	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// InSync reports whether the copy follows that epoch as a member of the in-sync set, as far as it knows.
func (r *Replica) InSync(epoch uint32) bool {
	member, _ := r.Shard().Member(r.Self.Node)
	// A copy that is getting a snapshot has applied nothing, and may not have heard yet that it has left the set.
	return r.Shard().Epoch == epoch && member == r.Self && r.Applied() != 0
}

// LogMarker has a primary log the record at which all copies begin the digests with that token.
func (r *Replica) LogMarker(now clock.Instant, token int64) error {
	if r.Lease(now) == 0 {
		return errors.New("the primary is not serving")
	}
	// Writers may keep the log congested for good, and one small record adds nothing to that.
	marker := digest.Marker(token)
	r.Append(&marker)
	return nil
}
