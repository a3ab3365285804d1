//go:build !race

package sim

// shardMutants take out the rules of a shard's copy in memory.
var shardMutants = []mutant{
	{
		name: "retry applied twice",
		file: "shard/write.go", old: "case known && req.Number == last.Number:", new: "case false:",
	},
	{
		name: "cut half applies early", like: "operator", first: 136,
		file: "shard/table.go", old: "case !s.holds(hash):", new: "case false:",
	},
	{
		name: "shard clock stands still", like: "expiry all-ahead", first: 63,
		file: "shard/clock.go", old: "s.time.advance(s.clock, s.now, wall)", new: "max(s.clock, wall)",
	},
	{
		name: "deadline not translated", like: "expiry all-ahead", first: 63,
		file: "shard/decide.go", old: "layout.MaxExpiry-s.lead()) + s.lead()", new: "layout.MaxExpiry)",
	},
	{
		name: "rewind to a value never written", like: "store async copies=1", first: 48,
		file: "shard/store.go", old: "	case record.Put:\n", new: `
			case record.Put:
				if loading := s.now == 0; loading && r.Type == layout.String && len(r.Value) < 10 {
					r.Value = []byte("777")
				}
			`,
	},
}
