package control

import (
	"fmt"
	"slices"
	"strings"

	"github.com/hydradb/hydradb/internal/format/digest"
)

// Outcome is what a verification has found.
type Outcome string

// The outcomes, from best to worst. A whole verification has the worst outcome of any of its shards.
const (
	SingleCopy Outcome = "single_copy" // there is nothing to compare it with
	Equal      Outcome = "equal"
	NotChecked Outcome = "not_checked" // some copy could not be checked, and the others are equal
	Different  Outcome = "different"   // copies differ, or a file is damaged
)

// Verification is the report of `hydractl cluster verify`.
type Verification struct {
	Outcome Outcome              `json:"outcome"`
	Disk    bool                 `json:"disk"`
	Shards  []*ShardVerification `json:"shards"`
}

// ShardVerification is what was found in one shard.
type ShardVerification struct {
	Keyspace string              `json:"keyspace"`
	ID       uint32              `json:"id"`
	Outcome  Outcome             `json:"outcome"`
	Position string              `json:"position,omitempty"` // of the log, at which the copies were compared
	Copies   []*CopyVerification `json:"copies"`
	Keys     []KeyDifference     `json:"keys,omitempty"` // a few of those that differ
	Finding  string              `json:"finding,omitempty"`
	// Remedies are alternatives. There is one, unless an operator has to choose which copy is right.
	Remedies []Remedy `json:"remedies,omitempty"`

	retry bool // another attempt may check more of the copies
}

// CopyVerification is what was found in one copy.
type CopyVerification struct {
	Node       string   `json:"node"`
	Primary    bool     `json:"primary"`
	Memory     *Content `json:"memory,omitempty"`
	Disk       *Content `json:"disk,omitempty"`
	Damage     string   `json:"damage,omitempty"`      // names the file
	NotChecked string   `json:"not_checked,omitempty"` // the reason; with Memory set, it is about the disk
	Odd        bool     `json:"odd,omitempty"`         // it differs from the majority, or its disk from its memory
}

// Content stands for all items of a copy.
type Content struct {
	Items  int64  `json:"items"`
	Digest string `json:"digest"`
}

// KeyDifference is a key that is not the same in all copies.
type KeyDifference struct {
	Quoted string     `json:"quoted"` // as a Go string, followed by "..." if that is only its start
	Bytes  int        `json:"bytes"`
	States []KeyState `json:"states"`
}

// KeyState is a key as one copy's memory has it, or as a disk has it that differs from its memory. Without a version,
// the key is missing there.
type KeyState struct {
	Node    string `json:"node"`
	Disk    bool   `json:"disk,omitempty"`
	Version string `json:"version,omitempty"`
	Digest  string `json:"digest,omitempty"`
}

// Remedy is some commands that end a difference.
type Remedy struct {
	Purpose  string   `json:"purpose"`
	Commands []string `json:"commands"`
}

func hashText(hash uint64) string { return fmt.Sprintf("%016x", hash) }

func contentOf(d *digest.Digest) *Content {
	if d == nil {
		return nil
	}
	total := d.Total()
	return &Content{Items: total.Items, Digest: hashText(total.Hash)}
}

// Count returns how many shards have an outcome.
func (v *Verification) Count(outcome Outcome) (count int) {
	for _, shard := range v.Shards {
		if shard.Outcome == outcome {
			count++
		}
	}
	return count
}

// Problems describes each shard that differs or was not checked, in a line of its own.
func (v *Verification) Problems() (lines []string) {
	for _, shard := range v.Shards {
		if shard.Finding != "" {
			lines = append(lines, fmt.Sprintf("Shard %d of %s: %s", shard.ID, shard.Keyspace, shard.Finding))
		}
	}
	return lines
}

func (s *ShardVerification) copyOn(node string) *CopyVerification {
	return s.Copies[slices.IndexFunc(s.Copies, func(c *CopyVerification) bool { return c.Node == node })]
}

// String tells which nodes have which version of the key.
func (k KeyDifference) String() string {
	var kinds []KeyState            // one for each distinct digest
	places := map[string][]string{} // by digest
	for _, state := range k.States {
		if places[state.Digest] == nil {
			kinds = append(kinds, state)
		}
		place := state.Node
		if state.Disk {
			place = "the disk of " + state.Node
		}
		places[state.Digest] = append(places[state.Digest], place)
	}
	var clauses []string
	for i, kind := range kinds {
		what := "version " + kind.Version
		if kind.Version == "" {
			what = "missing"
		} else if slices.ContainsFunc(kinds[:i], func(other KeyState) bool { return other.Version == kind.Version }) {
			what += " with other content"
		}
		clauses = append(clauses, what+" on "+strings.Join(places[kind.Digest], ", "))
	}
	return k.Quoted + ": " + strings.Join(clauses, "; ")
}
