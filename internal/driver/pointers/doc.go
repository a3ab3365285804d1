// Package pointers remembers where keys were, for all client processes of one user on one host.
//
// An entry is only a guess at an address, and the item there has to prove itself. So the table needs no lock and no
// invalidation, any bytes in it are as safe as any others, and a process can die at any instruction.
//
// Start with table.go, which has the layout, [Table.Lookup] and [Table.Remember]. Beside each pointer is one byte of
// notes on its use, which notes.go explains. share.go has how processes find each other's table.
package pointers
