package cluster

import (
	"cmp"
	"fmt"
	"time"
)

// Terms are the settings of a keyspace on which all copies of a shard must agree. So a shard takes new ones only
// with a new epoch, and until then they differ from its keyspace's.
type Terms struct {
	Durability Durability    `json:"durability"`
	Lease      time.Duration `json:"lease_ns"`
}

// LevelTerms is the level of the first release whose shards can change their terms. Earlier releases have level 0.
const LevelTerms = 1

// Level is the level of this program. Nodes and members of SWAT publish their levels, so that nothing is asked of the
// cluster which an older process would get wrong.
const Level = LevelTerms

// leasesPerTenure is the length of a tenure.
const leasesPerTenure = 20

// Terms returns the terms that the keyspace's shards are to have.
func (k *Keyspace) Terms() Terms { return Terms{Durability: k.Durability, Lease: k.Lease} }

// SetTerms asks for other terms. The shards keep the terms that they have, until SWAT gives each a new epoch.
func (k *Keyspace) SetTerms(terms Terms) {
	if terms != k.Terms() {
		k.FirstTerms = cmp.Or(k.FirstTerms, k.Terms())
	}
	k.Durability = terms.Durability
	k.Lease = terms.Lease
}

// For returns the keyspace's settings as they hold for one of its shards.
func (k *Keyspace) For(s *Shard) *Keyspace {
	terms := cmp.Or(s.Terms, k.FirstTerms, k.Terms())
	if terms == k.Terms() {
		return k
	}
	inForce := *k
	inForce.Durability = terms.Durability
	inForce.Lease = terms.Lease
	return &inForce
}

// Assured returns the terms on which an election may count: the weakest durability and the longest lease that
// the shard's copies and clients may still go by.
func (s *Shard) Assured(k *Keyspace) Terms {
	terms := k.For(s).Terms()
	if s.Former == (Terms{}) {
		return terms
	}
	if s.Former.Durability.strength() < terms.Durability.strength() {
		terms.Durability = s.Former.Durability
	}
	terms.Lease = max(terms.Lease, s.Former.Lease)
	return terms
}

// ChangingTerms reports whether a shard has yet to be wholly under its keyspace's terms.
func (s *Shard) ChangingTerms(k *Keyspace) bool {
	return s.Former != (Terms{}) || k.For(s).Terms() != k.Terms()
}

// ChangingTerms reports whether any shard has yet to be wholly under its keyspace's terms.
func (v *View) ChangingTerms() bool {
	for i := range v.Shards {
		k := v.Catalog.WithID(v.Shards[i].ID.Keyspace)
		if k != nil && v.Shards[i].ChangingTerms(k) {
			return true
		}
	}
	return false
}

// ChangesTerms reports whether the next configuration of a shard has other terms than the view's. It must be written
// only if the catalog is still the view's: an operator who has taken the change back has been told that all is well.
func (v *View) ChangesTerms(next *Shard) bool {
	current := v.Shard(next.ID)
	return current != nil && current.Terms != next.Terms
}

// CheckTermsCanChange returns an error if a process that has a part in a keyspace may be of an earlier release. It
// would take new terms at once, and not together with the other copies.
func (v *View) CheckTermsCanChange(k *Keyspace) error {
	const older = "%s runs an older release, which cannot change a durability or a lease: upgrade it first"
	for _, node := range v.Nodes {
		if node.Level < LevelTerms {
			return fmt.Errorf(older, node.Node)
		}
	}
	for _, member := range v.Swat {
		if member.Level < LevelTerms {
			return fmt.Errorf(older, member.Name)
		}
	}
	for _, s := range v.ShardsOf(k.ID) {
		for _, member := range s.InSync {
			if v.Node(member.Node) == nil {
				return fmt.Errorf("%s is down, and a shard of %q still counts on it: see `hydractl cluster status`",
					member.Node, k.Name)
			}
		}
	}
	return nil
}

// Tenure is the longer lease of a movable shard's primary, which its successor waits out.
func (t Terms) Tenure() time.Duration { return leasesPerTenure * t.Lease }

// strength orders durabilities by how much they promise.
func (d Durability) strength() int {
	switch d {
	case Sync:
		return 2
	case Async:
		return 1
	default:
		return 0
	}
}
