package record

// Batch is work for the disk of one copy, which is done in the order of the fields. Doing it again changes nothing.
type Batch struct {
	// Wipe drops what the disk has, and marks the copy unusable until a snapshot is complete.
	Wipe bool
	// Snapshot is a piece of a snapshot. Its records do not move the copy's position.
	Snapshot []byte
	// Complete says that the snapshot is now whole.
	Complete bool
	// Base is the position that a complete snapshot stands for.
	Base Position
	// Log has runs of records. Each run becomes durable together with its position.
	Log [][]byte

	// Fragile marks data that is void unless its last batch was Final: a cache must not bring back old values.
	Fragile bool
	// Final says that nothing which was acknowledged is missing.
	Final bool
}
