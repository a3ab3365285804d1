package driver

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

func TestConcurrentGrantsNeverPairALeaseWithAnOlderHorizon(t *testing.T) {
	var lease servingLease
	var elapsed atomic.Int64
	var granting sync.WaitGroup
	for range 8 {
		granting.Go(func() {
			for range 200_000 {
				sent := time.Duration(elapsed.Add(int64(time.Second)))
				lease.maybeExtend(clock.Instant(sent), &wire.Grant{Lease: time.Second, Clock: sent.Milliseconds()})
				until := time.Duration(lease.until.Load()).Milliseconds()
				if lease.outlivedBy(until) {
					assert.Fail(t, "an item that expires with the lease counts as outliving it")
					return
				}
			}
		})
	}
	granting.Wait()
}
