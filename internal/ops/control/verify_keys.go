package control

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/digest"
)

const (
	// shownKeys is how many of the keys that differ a report shows.
	shownKeys = 5
	// listedItems is how many items a copy is asked to list. The rest of digest.MaxListed is room for writes.
	listedItems = digest.MaxListed / 4
	// searchRounds is enough to narrow the whole hash ring down to a few places.
	searchRounds = 6
)

// source is the digest of a copy's memory, or of its disk.
type source struct {
	node string
	disk bool
	*digest.Digest
}

// sourcesOf returns the digests to search. It leaves out a disk that equals its node's memory, which would add nothing.
func sourcesOf(copies []*copyDigests) (sources []source) {
	for _, d := range copies {
		if d.state.Memory == nil {
			continue
		}
		sources = append(sources, source{node: d.node.Node, Digest: d.state.Memory})
		if d.state.Disk != nil && d.state.Disk.Sums != d.state.Memory.Sums {
			sources = append(sources, source{node: d.node.Node, disk: true, Digest: d.state.Disk})
		}
	}
	slices.SortStableFunc(sources, func(a, b source) int { return cmp.Compare(a.node, b.node) })
	return sources
}

// findKeys returns a few keys in which the copies differ. It takes digests of ever smaller ranges, each at a marker of
// its own, until one is small enough to be listed. It finds none if the shard's roles change meanwhile.
func (c *comparison) findKeys(ctx context.Context, copies []*copyDigests) []KeyDifference {
	var nodes []cluster.Node
	for _, d := range copies {
		if d.state.Memory != nil {
			nodes = append(nodes, d.node)
		}
	}
	sources := sourcesOf(copies)
	for range searchRounds {
		scope, found := narrow(sources)
		if !found {
			return nil
		}
		disk := slices.ContainsFunc(sources, func(s source) bool { return s.disk })
		sources = sourcesOf(c.takeDigests(ctx, nodes, scope, disk))
		if scope.List && !slices.ContainsFunc(sources, func(s source) bool { return !s.List }) {
			return differingKeys(sources)
		}
	}
	return nil
}

// narrow returns the range to digest next: the first part in which the sources differ, extended to as many later parts
// that differ as can be listed with it.
func narrow(sources []source) (scope digest.Scope, found bool) {
	var items int64
	for part := range digest.Parts {
		differs, mostItems := comparePart(sources, part)
		if !found && !differs {
			continue
		}
		items += mostItems
		switch {
		case !found:
			scope = digest.Scope{Range: sources[0].Part(part), List: items <= listedItems}
			found = true
		case differs && items <= listedItems:
			scope.Last = sources[0].Part(part).Last
		}
	}
	return scope, found
}

// comparePart reports whether the sources differ in one part of their range, and the most items that any has there.
func comparePart(sources []source, part int) (differs bool, mostItems int64) {
	for _, s := range sources {
		differs = differs || s.Sums[part] != sources[0].Sums[part]
		mostItems = max(mostItems, s.Sums[part].Items)
	}
	return differs, mostItems
}

// differingItems returns an item for each key that is not the same in all the sources' listings, sorted by key.
func differingItems(sources []source) []digest.Item {
	differing := map[uint64]digest.Item{} // by the hashes of their keys
	for _, s := range sources {
		for itemHash, item := range s.Listing {
			lacksIt := func(other source) bool {
				_, listed := other.Listing[itemHash]
				return !listed
			}
			if slices.ContainsFunc(sources, lacksIt) {
				differing[item.KeyHash] = item
			}
		}
	}
	byKey := func(a, b digest.Item) int { return bytes.Compare(a.Key, b.Key) }
	return slices.SortedFunc(maps.Values(differing), byKey)
}

// differingKeys describes the first few keys that differ, as each source has them.
func differingKeys(sources []source) (keys []KeyDifference) {
	items := differingItems(sources)
	for _, item := range items[:min(len(items), shownKeys)] {
		key := KeyDifference{Quoted: strconv.Quote(string(item.Key)), Bytes: item.KeyBytes}
		if len(item.Key) < item.KeyBytes {
			key.Quoted += "..."
		}
		for _, s := range sources {
			key.States = append(key.States, s.stateOf(item.KeyHash))
		}
		keys = append(keys, key)
	}
	return keys
}

func (s source) stateOf(keyHash uint64) KeyState {
	state := KeyState{Node: s.node, Disk: s.disk}
	for itemHash, item := range s.Listing {
		if item.KeyHash == keyHash {
			state.Version = item.Version.String()
			state.Digest = hashText(itemHash)
		}
	}
	return state
}
