// Package host tells a process about its circumstances: what the kernel allows it, and how it was built.
//
// A [Meter] reads the memory of the host and of the process's cgroups (memory.go, cgroup.go). [Judge] turns those
// readings into a [Level], which says what a node must refuse, and [Heap] makes Go's collector work harder near the
// limit. [Limits] reads the limits on descriptors and mappings, which package budget shares out. [BuildVersion] names
// the release and the commit.
package host
