package persist

import (
	"errors"
	"fmt"
	"runtime/debug"
	"strings"
)

// ErrCorrupt means that stored data is damaged.
var ErrCorrupt = errors.New("stored data is damaged")

// damaged returns an [ErrCorrupt] that names the files at fault, says how they are damaged, and what to do.
func damaged(files, how string) error {
	return fmt.Errorf("%w: %s: %.200s. If the node has peers, move its data folder away and start it again, "+
		"and it is rebuilt from them; if not, restore the folder from a copy", ErrCorrupt, files, how)
}

// guarded turns a panic into an error. Badger maps its files, so a full or failing disk raises SIGBUS in it, and it
// panics on some damaged files.
func guarded(call func() error) (err error) {
	previous := debug.SetPanicOnFault(true)
	defer debug.SetPanicOnFault(previous)
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a mapped file cannot be read or written: %.100s", strings.TrimSpace(fmt.Sprint(cause)))
		}
	}()
	return call()
}
