package client

import (
	"github.com/hydradb/hydradb/internal/driver"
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
	// Reads is the sum over ByProvider.
	Reads ReadStats `json:"reads"`
	// ByProvider has an entry for each of "rdma", "shm" and "tcp" that has served a read.
	ByProvider map[string]ReadStats `json:"by_provider"`
	// InvalidPointers counts the cached pointers that led to a dead or different item.
	InvalidPointers uint64 `json:"invalid_pointers"`
	// Retries counts the attempts after the first of each request.
	Retries uint64 `json:"retries"`
	// ExpiredPointers counts the cached pointers that were dropped unread, because a cache with the eviction recency
	// had most likely evicted their items.
	ExpiredPointers uint64 `json:"expired_pointers"`
	// DirectSets counts the writes that overwrote an item in place.
	DirectSets uint64 `json:"direct_sets"`
	// QuorumReads counts the reads that two copies answered. They are among Reads too.
	QuorumReads uint64 `json:"quorum_reads"`
	// ReportedKeys counts the entries of the access reports that a cache has been sent.
	ReportedKeys uint64 `json:"reported_keys"`
	// SharingError tells why the pointers are private, although they were to be shared.
	SharingError string `json:"sharing_error,omitempty"`
	// OneSidedError tells why a node's memory could last not be attached, so that reads went by message.
	OneSidedError string `json:"one_sided_error,omitempty"`
	// FallbackError tells why a connection last had to use TCP, although both ends have an RDMA device.
	FallbackError string `json:"fallback_error,omitempty"`
}

// Stats returns the client's counts since Dial. It asks no node.
func (c *Client) Stats() Stats {
	counts := c.driver.Counts()
	stats := Stats{
		ByProvider:      map[string]ReadStats{},
		InvalidPointers: counts.Invalid,
		Retries:         counts.Retries,
		ExpiredPointers: counts.Expired,
		DirectSets:      counts.Direct,
		QuorumReads:     counts.Quorum,
		ReportedKeys:    counts.Reported,
	}
	if counts.SharingErr != nil {
		stats.SharingError = counts.SharingErr.Error()
	}
	if counts.AttachErr != nil {
		stats.OneSidedError = counts.AttachErr.Error()
	}
	if counts.FallbackErr != nil {
		stats.FallbackError = counts.FallbackErr.Error()
	}
	for provider, byPath := range counts.Reads {
		reads := ReadStats{
			Pointer: byPath[driver.ByPointer],
			TwoRead: byPath[driver.ByIndex],
			Message: byPath[driver.ByMessage],
		}
		if reads.Total() > 0 {
			stats.Reads = stats.Reads.plus(reads)
			stats.ByProvider[verbs.Provider(provider).String()] = reads
		}
	}
	return stats
}

func (s ReadStats) plus(t ReadStats) ReadStats {
	return ReadStats{Pointer: s.Pointer + t.Pointer, TwoRead: s.TwoRead + t.TwoRead, Message: s.Message + t.Message}
}
