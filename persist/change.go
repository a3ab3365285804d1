package persist

// change is what one commit writes.
type change struct {
	runs    []run
	catalog []entry
}

// purpose returns how much of the ballast may be given up to store the change.
func (c change) purpose() purpose {
	if len(c.runs) > 0 {
		return forRecords
	}
	return forCatalog
}

// journalSize is the room that a journal has, or that a change needs, as entriesSize counts it.
type journalSize struct {
	total       int64 // for all entries
	transaction int64 // for the entries of one Badger transaction
}

// size bounds what the change takes in a journal. Only the catalog and the mark must fit into one transaction, since
// the runs can be spread over several.
func (c change) size() journalSize {
	const (
		// Each part may end a transaction, and Badger writes an entry for that too.
		partOverhead = runKeySize + 2*entryOverhead
		markBytes    = 3 * entryOverhead
	)
	lastTransaction := entriesSize(c.catalog) + markBytes
	size := journalSize{total: lastTransaction, transaction: lastTransaction}
	for _, r := range c.runs {
		parts := len(r.data)/partBytes + 1
		size.total += int64(len(r.data) + parts*partOverhead)
	}
	return size
}
