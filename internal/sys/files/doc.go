// Package files handles the files that people write and read.
//
// [ReadText] reads the small files that users write, as their editors save them. A [LogSink] keeps a log whose file or
// pipe hangs from stopping those who write to it. A server's log is often on the same disk as its data, and a worker
// that waited for it would answer no reads.
package files
