package drill

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/hydradb/hydradb/internal/ops/control"
)

// errCopiesDiffer is a breach that no client need have seen.
var errCopiesDiffer = errors.New("copies differ")

// verifyCopies compares the copies of the named keyspaces, or of all, in memory and as stored. The cluster has been
// healed, so it insists on checking every copy.
func verifyCopies(ctx context.Context, c *testCluster, keyspaces ...string) (*control.Verification, error) {
	var found *control.Verification
	var lastErr error
	err := control.Poll(ctx, func() (bool, error) {
		verification, err := c.control(ctx).Verify(ctx, control.VerifyOptions{Keyspaces: keyspaces, Disk: true})
		if err != nil {
			lastErr = err // On a slow machine, no node may have answered in time.
			return false, nil
		}
		found = verification
		return found.Outcome != control.NotChecked, nil
	})
	switch {
	case found == nil:
		return nil, fmt.Errorf("verify the copies: %w", lastErr)
	case err != nil:
		return found, fmt.Errorf("verify the copies: %w: %s", err, strings.Join(found.Problems(), " "))
	case found.Outcome == control.Different:
		return found, fmt.Errorf("%w: %s", errCopiesDiffer, strings.Join(found.Problems(), " "))
	}
	return found, nil
}
