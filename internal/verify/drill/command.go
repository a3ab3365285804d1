package drill

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
)

// runCommand runs a program and returns its output. An error includes the command line and the program's complaint.
func runCommand(ctx context.Context, args ...string) (string, error) {
	output, err := exec.CommandContext(ctx, args[0], args[1:]...).Output()
	if failed, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%w: %s", err, strings.TrimSpace(string(failed.Stderr)))
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", strings.Join(args, " "), err)
	}
	return string(output), nil
}

// runLines formats some command lines, and runs them until one fails. It splits them at spaces, with no quoting.
func runLines(ctx context.Context, format string, args ...any) error {
	for line := range strings.Lines(fmt.Sprintf(format, args...)) {
		if _, err := runCommand(ctx, strings.Fields(line)...); err != nil {
			return err
		}
	}
	return nil
}
