// Package bulk writes and reads whole keyspaces, in bounded memory. Import, export and restore are built on it.
//
// [Load] takes records from a [Source] and sends them in pipelined batches, so that the source is read while the
// previous batch is on its way. [Walk] scans the keys a page at a time, and reads the values of each page in one
// pipeline. Both treat a value as bytes with a type, and so work for every type of value.
//
// Start reading at [Load] in load.go, or at [Walk] in walk.go.
package bulk
