// Package record defines the entries of a shard's log. Snapshots, and what is read back from disk, are streams of the
// same records, so one function applies them all.
//
// A record holds the result of a write and not the request: the whole new value of the key, or its deletion. So a
// secondary decides nothing, and applying records a second time does no harm.
//
// Start with [Record], which has a drawing of the bytes. A [Position] numbers a record, and a [Batch] takes records to
// the disk.
package record
