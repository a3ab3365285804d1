package wire

// Bar is the expiration bar of a cache shard with the eviction policy "recency". Such a shard sorts its items into
// tiers by when they were last used, and the bar tells clients which tiers it still has.
//
//	| when the oldest tier began, on the shard's clock | the newest tier | the oldest tier |
//	64                                                 16                8                 0
//
// Tiers are numbered modulo 256, and there are fewer than half as many at a time.
type Bar int64

// NewBar packs a bar.
func NewBar(began int64, newest, oldest uint8) Bar {
	return Bar(began<<16 | int64(newest)<<8 | int64(oldest))
}

// Began returns when the oldest tier began, on the shard's clock.
func (b Bar) Began() int64 { return int64(uint64(b) >> 16) }

// Newest returns the tier of what is used now.
func (b Bar) Newest() uint8 { return uint8(b >> 8) }

// Passed reports whether a tier has been evicted.
func (b Bar) Passed(tier uint8) bool {
	oldest := uint8(b)
	return int8(tier-oldest) < 0
}
