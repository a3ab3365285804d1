// Package files handles the files that people write and read.
//
// [ReadText] reads the small files that users write, in whatever encoding their editors have saved them.
//
// A [LogSink] lets a process go on when the file or pipe of its log hangs. A server's log is often on the same disk as
// its data, and a worker that waited for that disk would answer no reads.
package files
