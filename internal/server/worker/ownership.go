package worker

import (
	"runtime"
	"strings"

	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// ownership asserts that some state is touched by one goroutine only. While assertions are off it does nothing.
type ownership struct {
	// goroutine is the id of the owner.
	goroutine string
}

// claim makes the calling goroutine the owner.
func (o *ownership) claim() {
	if invariant.Enabled {
		o.goroutine = goroutineID()
	}
}

// check takes microseconds, so it is not for the path of a request.
func (o *ownership) check() {
	if invariant.Enabled {
		byOwner := o.goroutine == goroutineID()
		invariant.Check(byOwner, "only a worker's own goroutine touches its copies, lanes and links")
	}
}

// goroutineID reads the id from the start of a stack trace, "goroutine 17 [running]:". Go tells it in no other way.
func goroutineID() string {
	var trace [32]byte
	length := runtime.Stack(trace[:], false)
	return strings.Fields(string(trace[:length]))[1]
}
