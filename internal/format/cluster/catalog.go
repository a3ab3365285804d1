package cluster

import (
	"errors"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/record"
)

// Format is the version of what this program keeps in ZooKeeper.
const Format = 1

// Catalog lists the keyspaces. It changes as a whole, so even an old copy of it can tell a keyspace that has been
// dropped from a keyspace that it has yet to hear of.
type Catalog struct {
	Format    int        `json:"format"`
	ClusterID string     `json:"cluster_id"`
	Revision  uint64     `json:"revision,omitempty"` // raised by each change that an operator makes
	LastID    uint32     `json:"last_id"`            // the highest id that a keyspace has ever had
	Keyspaces []Keyspace `json:"keyspaces"`
	Placement Placement  `json:"placement,omitzero"`
	// SpentEpochs is above the epochs of all keyspaces that have been dropped. A new keyspace begins above it, so that
	// the version of an item that is gone never matches one that has taken its place.
	SpentEpochs uint32 `json:"spent_epochs,omitempty"`
	// Ahead are the disks whose nodes have refused this ZooKeeper as one from the past. They name no incarnation.
	Ahead []Member `json:"ahead,omitempty"`
}

// ErrKeyspaceExists is the error of adding a keyspace whose name is taken.
var ErrKeyspaceExists = errors.New("a keyspace of that name exists")

// Named returns the keyspace with that name, or nil.
func (c *Catalog) Named(name string) *Keyspace {
	return c.find(func(k Keyspace) bool { return k.Name == name })
}

// WithID returns the keyspace with that id, or nil.
func (c *Catalog) WithID(id uint32) *Keyspace {
	return c.find(func(k Keyspace) bool { return k.ID == id })
}

// Numbered returns the keyspace with that number, or nil.
func (c *Catalog) Numbered(number int) *Keyspace {
	return c.find(func(k Keyspace) bool { return k.Number == number })
}

func (c *Catalog) find(matches func(Keyspace) bool) *Keyspace {
	if i := slices.IndexFunc(c.Keyspaces, matches); i >= 0 {
		return &c.Keyspaces[i]
	}
	return nil
}

// Dropped reports whether there was a keyspace with that id, and is none now.
func (c *Catalog) Dropped(id uint32) bool { return id <= c.LastID && c.WithID(id) == nil }

// Add lists a keyspace that has been checked, and gives it an id. A keyspace without a number gets the lowest free one.
func (c *Catalog) Add(k Keyspace) error {
	if c.Named(k.Name) != nil {
		return fmt.Errorf("%q: %w: choose another name, or drop it first", k.Name, ErrKeyspaceExists)
	}
	if len(c.Keyspaces) >= maxKeyspaces {
		return fmt.Errorf("a cluster holds at most %d keyspaces: drop one first", maxKeyspaces)
	}
	isDefault := k.Name == DefaultKeyspace
	if k.Number < 0 || (k.Number > 0 && (isDefault || c.Numbered(k.Number) != nil)) {
		return fmt.Errorf("%q cannot have the number %d: %q has 0, and each other keyspace a positive one of its own",
			k.Name, k.Number, DefaultKeyspace)
	}
	if k.Number == 0 && !isDefault {
		k.Number = c.lowestFreeNumber()
	}
	c.LastID++
	k.ID = c.LastID
	k.FirstEpoch = 0
	if c.SpentEpochs > 0 {
		k.FirstEpoch = c.SpentEpochs + 1
	}
	c.Keyspaces = append(c.Keyspaces, k)
	return nil
}

func (c *Catalog) lowestFreeNumber() int {
	number := 1
	for c.Numbered(number) != nil {
		number++
	}
	return number
}

// Drop takes a keyspace off the list.
func (c *Catalog) Drop(id uint32) {
	c.Keyspaces = slices.DeleteFunc(c.Keyspaces, func(k Keyspace) bool { return k.ID == id })
}

// SpendEpochs keeps later keyspaces from using the epochs of some shards, which are about to be dropped.
func (c *Catalog) SpendEpochs(shards []Shard) {
	// The caller's view may lag, and SWAT may hold further elections before it sees the drop.
	const margin = 8
	for i := range shards {
		c.SpentEpochs = max(c.SpentEpochs, shards[i].Epoch+margin)
	}
	if c.SpentEpochs > record.MaxEpoch/2 {
		c.SpentEpochs = 0 // a new keyspace needs epochs left for its own failovers
	}
}
