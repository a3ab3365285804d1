// Package persist keeps a node's copies of shards on its disk. It is a building block of the server: applications
// import package client instead.
//
// A node serves from memory, and reads its disk only to start and to verify a copy. So there is no entry for each key.
// A copy is stored as a checkpoint and the log that follows it, and is loaded by replaying both.
//
//	DB.Store ──▶ journal/N/ ──── sealed when full ────▶ log/N.sst         removed once every copy in it
//	             a Badger database                      a Badger table    has a later checkpoint
//
//	Memory.Read ──────────────────────────────────────▶ checkpoint/N.sst  removed once later pieces
//	                                                    a Badger table    cover its keys
//
// All copies share one log, so that they share each sync. Space comes back only by deleting whole files. Badger never
// compacts and never uses its value log, so nothing is rewritten in the background, and no deleted key can come back.
//
// # Words
//
//   - A run is some consecutive records of one copy, with a checksum (run.go).
//   - A commit makes runs and changes of the catalog durable, all or nothing (journal.go).
//   - A segment is one file's worth of the log. It starts as a journal, and is later sealed into a table (segment.go).
//   - A segment's mark says where its last commit ends. What lies beyond the mark does not count (entry.go).
//   - The catalog lists the copies with their positions, and every file that counts (catalog.go).
//   - The witness is the file that names the current journal and a mark that this journal has reached (witness.go).
//   - A generation is one life of a copy, from one wipe to the next.
//   - A piece is one table of a checkpoint, with a range of one copy's keys. A finished checkpoint absorbs the part of
//     the log that it makes unnecessary (checkpoint.go).
//
// # What is on disk after a crash
//
// Whenever the process is killed or the power fails, the next start finds the folder as one commit left it. That is
// the last commit that was reported as done, or one that was under way or had failed after it. So for each copy:
//
//   - It holds exactly the state at one position of its log, which [DB.Position] returns. That position is at or
//     after the end of the last batch for which [DB.Store] reported success. A batch that was under way is there in
//     whole, in part or not at all, and a part is always a prefix of whole records.
//   - Or it is absent, for one of three reasons. It was dropped. It was wiped, and the snapshot that follows a wipe
//     was not complete. Or it is fragile, and the node did not stop cleanly (see copyState.loadable).
//
// This package does not know a keyspace's durability: it syncs every batch before it reports success. The durabilities
// differ in when package replication hands records over, and in whether a client's reply waits for that:
//
//	none   Nothing is handed over, and what was stored earlier is wiped. The copy comes back empty.
//	async  The reply does not wait. Records gather into batches, and writers are held if the disk falls behind. A
//	       crash leaves a prefix of the log. The primary's lacks about the last second of acknowledged writes at most,
//	       and a secondary's may also lack what waits in its ring. A clean stop stores everything. The copies of a
//	       cache are fragile, because a prefix would bring back old values.
//	sync   The reply waits until Store has succeeded on every in-sync copy. A crash loses no acknowledged write. The
//	       disk may also have writes that were never acknowledged.
//
// # Invariants
//
// Each is explained where it is kept, and asserted there as far as it depends on this package alone.
//
//  1. Data and position commit together. A run counts only from the commit that also moves its copy's position.
//     Otherwise a copy could claim records that it lacks, and win an election with them. See batcher and
//     journal.commit.
//  2. A commit is synced before anybody learns of it: only then is the witness written, without a sync, the contents
//     in memory changed, and the caller told. Otherwise a power cut would lose an acknowledged write, or look like
//     damage. See sharedLog.commit.
//  3. The current journal alone describes the folder. A new journal gets the whole catalog before the witness names
//     it, and gets runs only afterwards. Otherwise a start could choose a journal that lacks files or acknowledged
//     writes. See sharedLog.rotate.
//  4. A journal is never written again after a failure or a restart. Otherwise later commits could lie behind a torn
//     one, where no start would find them. See sharedLog.abandon.
//  5. A table is written and synced under a temporary name, then renamed, and then its folder is synced. Only then
//     does the catalog name it, or its journal go. Otherwise a start could take half a table for the only copy of its
//     records. See tableWriter.finish and cleaner.sealOldest.
//  6. A file is removed only when no catalog that a start could find needs it. Otherwise that start would refuse the
//     folder as damaged. See obsoleteFiles.
//  7. A piece enters the catalog only when the stored log has every write that its reading may have seen. Otherwise a
//     key that changed meanwhile would be in neither. See pieceCommitter.
//  8. A checkpoint absorbs its log in the commit of its last piece, and no sooner. Otherwise the keys that it has not
//     reached would lose their records. See pieceCommitter.
//
// So a crash between any two steps leaves only things that the next start ignores or removes:
//
//	a crash during     leaves                                 and the next start
//	a commit           a torn tail, or runs beyond the mark   ignores them
//	a rotation         a journal that the witness omits       uses the old journal, and removes the new one
//	sealing            N.sst.new beside the journal           uses the journal, and seals it again
//	                   N.sst beside all or part of a journal  uses the table, and removes the journal
//	writing a piece    a table that the catalog omits         removes it
//	a checkpoint       old and new pieces, and the whole log  replays them all, the oldest first
//	a removal          a file that the catalog omits          removes it
//	a migration        files of both formats                  begins again, or finishes (migrate.go)
//
// # Torn tails and corruption
//
// A torn tail is the unfinished last commit of a journal. Nobody was told that it had succeeded, so a start drops it
// silently. Corruption is the loss or change of anything that had been synced: a journal that ends before the mark
// which the witness or the catalog has for it, a missing or misplaced file, a wrong checksum, or a missing run. It is
// reported as [ErrCorrupt], with the file's name. Nothing is repaired or skipped, since the copy would then claim a
// position whose data it lacks. The witness is what tells the two apart, and witness.go says where that ends.
//
// # Where to start reading
//
// Three goroutines do the work. Follow each from its first file:
//
//	the writer        commits                      writer.go, batcher.go, log.go, journal.go
//	the cleaner       seals, and removes files     cleaner.go, obsolete.go
//	the checkpointer  replaces logs with items     checkpoint.go, plan.go, piece_writer.go, piece_committer.go
//
// They share the contents (contents.go), and the room on the disk (space.go). A start is in recover.go and read.go.
// The bytes are drawn in directory.go, entry.go, catalog.go, run.go and witness.go.
//
// Every change of the disk is a named step (directory.step). The tests in model_test.go crash before each step, make
// steps fail, and check what this comment promises.
package persist
