// Package cpu decides where threads run, and how they wait.
//
// [Choose] and [Pin] place workers on cores. A [Spinner] paces a thread that polls for work, and tells it when to sleep
// instead. [Wake] wakes a goroutine that sleeps on a channel.
package cpu
