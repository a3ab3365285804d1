// Package hostwatch keeps a node within what its host allows of memory, descriptors and mappings.
//
// Package host reads the kernel's figures, and package budget books descriptors and mappings. A [Watch] takes readings
// with them, more often as memory runs out, and turns each into a [wire.Pressure]: what must stop growing. It only
// judges. The workers ask it for the pressure, and limit their copies accordingly.
//
// A secondary has to apply what its primary commits, so only the primary can refuse a write for it. A [Notifier]
// therefore sends the node's pressure to the nodes with which it shares shards, and their watches add it to their own
// (peers.go).
//
// A [Reporter] tells operators of all this, and of the settings that the host does not allow in full. load.go works out
// what a view or a catalog would ask of a host. Start with watch.go.
package hostwatch
