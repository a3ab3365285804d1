package gateway

import (
	"bytes"

	"github.com/hydradb/hydradb/internal/server/gateway/resp"
)

// transaction holds the commands between MULTI and EXEC. They run one after another, but not atomically.
type transaction struct {
	// open means that commands are queued instead of run.
	open bool
	// doomed means that EXEC will fail, so further commands are acknowledged but not kept.
	doomed   bool
	commands []queuedCommand
	// size is about how many bytes of memory the commands hold.
	size int
}

type queuedCommand struct {
	command *command
	args    [][]byte
}

func (t *transaction) begin() { *t = transaction{open: true} }

// doom drops the commands, but leaves the transaction open so that those which follow do not run either.
func (t *transaction) doom() { *t = transaction{open: true, doomed: true} }

func (t *transaction) clear() { *t = transaction{} }

// add queues a command. It copies the arguments, since they point into the parser's buffer.
func (t *transaction) add(c *command, args [][]byte) {
	if t.doomed {
		return
	}
	copies := make([][]byte, len(args))
	for i, arg := range args {
		copies[i] = bytes.Clone(arg)
		t.size += len(arg) + resp.ArgumentOverhead
	}
	t.commands = append(t.commands, queuedCommand{command: c, args: copies})
	t.size += resp.ArgumentOverhead
}
