package client

import (
	"sync/atomic"

	"github.com/hydradb/hydradb/verbs"
)

// ReadStats counts reads by the path that answered them.
type ReadStats struct {
	Pointer uint64 `json:"pointer"`  // one read, through a cached remote pointer
	TwoRead uint64 `json:"two_read"` // the bucket, and then the item
	Message uint64 `json:"message"`  // the primary looked it up, as it does for every miss
}

// OneSided returns how many reads the server did not notice.
func (s ReadStats) OneSided() uint64 { return s.Pointer + s.TwoRead }

// Total returns how many reads there were.
func (s ReadStats) Total() uint64 { return s.OneSided() + s.Message }

// Stats are a client's counts since Dial.
type Stats struct {
	Reads ReadStats `json:"reads"`
	// ByProvider has an entry for each of "rdma", "shm" and "tcp" that has served a read.
	ByProvider map[string]ReadStats `json:"by_provider"`
	// InvalidPointers counts the cached pointers that led to a dead or different item.
	InvalidPointers uint64 `json:"invalid_pointers"`
	Retries         uint64 `json:"retries"`
	// ReportedKeys counts the entries of the access reports that a cache has been sent.
	ReportedKeys uint64 `json:"reported_keys"`
	// SharingError tells why the pointers are private, although they were to be shared.
	SharingError string `json:"sharing_error,omitempty"`
	// OneSidedError tells why a node's memory could last not be attached, so that reads went by message.
	OneSidedError string `json:"one_sided_error,omitempty"`
}

type path int

const (
	byPointer path = iota
	byIndex
	byMessage
)

var providers = [...]verbs.Provider{verbs.TCP, verbs.SHM, verbs.RDMA}

// stripe is counts that mostly one core writes.
type stripe struct {
	reads   [verbs.RDMA + 1][byMessage + 1]atomic.Uint64
	invalid atomic.Uint64
}

func (s *stripe) add(provider verbs.Provider, by path) { s.reads[provider][by].Add(1) }

type counts struct {
	stripes    [32]stripe
	handedOut  atomic.Uint32
	retries    atomic.Uint64
	reported   atomic.Uint64
	attachErr  atomic.Pointer[error]
	sharingErr error
}

func (c *counts) nextStripe() *stripe { return &c.stripes[c.handedOut.Add(1)%uint32(len(c.stripes))] }

// Stats returns the counts.
func (c *Client) Stats() Stats {
	stats := Stats{ByProvider: map[string]ReadStats{}, Retries: c.counts.retries.Load(), ReportedKeys: c.counts.reported.Load()}
	if err := c.counts.sharingErr; err != nil {
		stats.SharingError = err.Error()
	}
	if err := c.counts.attachErr.Load(); err != nil {
		stats.OneSidedError = (*err).Error()
	}
	for i := range c.counts.stripes {
		s := &c.counts.stripes[i]
		stats.InvalidPointers += s.invalid.Load()
		for _, provider := range providers {
			reads := &s.reads[provider]
			if more := (ReadStats{reads[byPointer].Load(), reads[byIndex].Load(), reads[byMessage].Load()}); more.Total() > 0 {
				stats.Reads = stats.Reads.plus(more)
				stats.ByProvider[provider.String()] = stats.ByProvider[provider.String()].plus(more)
			}
		}
	}
	return stats
}

func (s ReadStats) plus(t ReadStats) ReadStats {
	return ReadStats{s.Pointer + t.Pointer, s.TwoRead + t.TwoRead, s.Message + t.Message}
}
