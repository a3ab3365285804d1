package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/hydradb/hydradb/client"
)

const (
	// timedEvery has only one in eight operations timed, since reading the clock costs a fifth of a one-sided GET.
	timedEvery = 8
	cacheLine  = 64
)

// origin is what operations are timed against. time.Since reads only the monotonic clock, and time.Now both.
var origin = time.Now()

// caller is what one goroutine has to itself.
type caller struct {
	key    []byte
	value  []byte // to be written
	buffer []byte // to be read into

	gets    *hdrhistogram.Histogram
	updates *hdrhistogram.Histogram
	misses  int64

	_ [cacheLine]byte // keeps the next caller off this one's cache line
}

func newCallers(count, valueSize int) []caller {
	callers := make([]caller, count)
	for i := range callers {
		own := make([]byte, KeySize+2*valueSize+cacheLine)
		callers[i] = caller{
			key:     own[:KeySize],
			value:   own[KeySize:][:valueSize],
			buffer:  own[KeySize+valueSize:][:valueSize],
			gets:    newHistogram(),
			updates: newHistogram(),
		}
	}
	return callers
}

// newHistogram is for nanoseconds.
func newHistogram() *hdrhistogram.Histogram {
	const significantDigits = 2
	return hdrhistogram.New(1, int64(time.Hour), significantDigits)
}

// perform runs the operation at some index of a trace. Making the key and the value, and checking the result, are not
// part of its latency.
func (c *caller) perform(ctx context.Context, store Store, op operation, at int) (err error) {
	histogram := c.gets
	fillKey(c.key, op.record())
	if op.isUpdate() {
		histogram = c.updates
		fillValue(c.value, op.record(), uint64(at))
	}

	var began time.Duration
	if at%timedEvery == 0 {
		began = time.Since(origin)
	}
	var value []byte
	if op.isUpdate() {
		err = store.Put(ctx, c.key, c.value)
	} else {
		value, err = store.GetInto(ctx, c.key, c.buffer)
	}
	if began != 0 {
		_ = histogram.RecordValue(int64(time.Since(origin) - began)) // No operation takes an hour.
	}

	if op.isUpdate() {
		return err
	}
	return c.checkRead(op.record(), value, err)
}

// checkRead takes the result of a GET. It counts a miss, and returns an error for a wrong value.
func (c *caller) checkRead(record uint32, value []byte, err error) error {
	switch {
	case err == nil && !validValue(value, record, len(c.value)):
		return fmt.Errorf("%s has a wrong value: %.64x", c.key, value)
	case err != nil && errors.Is(err, client.ErrNotFound):
		c.misses++
		return nil
	}
	return err
}
