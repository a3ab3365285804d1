package bulk

import (
	"cmp"
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/record"
)

// Dial returns a client that reads by message, since only a reply tells a value's type and expiry.
func Dial(ctx context.Context, addrs []string, settings driver.Settings) (*driver.Client, error) {
	settings.PointerEntries = 0
	settings.TwoReads = false
	return driver.Dial(ctx, addrs, settings)
}

// Source calls put for each Put or Delete, and stops at put's first error. The line says where in a file the record
// came from, so that an error can name it. It is 0 if there is no such file.
type Source func(put func(r *record.Record, line int64) error) error

// Options are the choices of a load.
type Options struct {
	// TTL is given to the records that have no expiry, unless it is 0.
	TTL time.Duration
	// MakeRoom, unless it is nil, is called when a shard is full. If it succeeds, the load resumes at the refused
	// record.
	MakeRoom func(ctx context.Context, refusal error) error
}

// Load writes records, and returns how many it wrote. The records of one key are written in their order. If the source
// fails, all that it gave before is still written.
func Load(ctx context.Context, client *driver.Client, options Options, source Source) (written int64, err error) {
	l := startLoader(ctx, client, options)
	sourceErr := source(l.put)
	flushErr := l.flush()
	written, sendErr := l.stop()
	// A failure to send comes first, because it is also what makes put and flush fail.
	return written, cmp.Or(sendErr, sourceErr, flushErr)
}

// loader passes two batches back and forth between the source's goroutine, which fills one, and a sender, which sends
// the other. Only one batch is ever being sent, which keeps the writes of a key in their order.
type loader struct {
	ttl     time.Duration
	filling *batch      // owned by the source's goroutine
	full    chan *batch // to the sender
	empty   chan *batch // from the sender

	sender  *errgroup.Group
	sending context.Context // ends when the sender fails
	written int64           // owned by the sender until it has ended
}

func startLoader(ctx context.Context, client *driver.Client, options Options) *loader {
	l := &loader{
		ttl:     options.TTL,
		filling: &batch{},
		full:    make(chan *batch),
		empty:   make(chan *batch, 1),
	}
	l.empty <- &batch{}
	l.sender, l.sending = errgroup.WithContext(ctx)
	l.sender.Go(func() error { return l.sendBatches(ctx, client, options) })
	return l
}

func (l *loader) sendBatches(ctx context.Context, client *driver.Client, options Options) error {
	for b := range l.full {
		count, err := b.send(ctx, client, options)
		l.written += count
		if err != nil {
			return err
		}
		b.reset()
		l.empty <- b
	}
	return nil
}

func (l *loader) put(r *record.Record, line int64) error {
	l.filling.add(r, line, l.ttl)
	if !l.filling.isFull() {
		return nil
	}
	return l.flush()
}

// flush waits until the sender is idle, and gives it the batch that has been filled.
func (l *loader) flush() error {
	select {
	case next := <-l.empty:
		l.full <- l.filling
		l.filling = next
		return nil
	case <-l.sending.Done():
		return l.sending.Err()
	}
}

// stop waits until the sender has sent all that it was given, or has failed.
func (l *loader) stop() (written int64, err error) {
	close(l.full)
	err = l.sender.Wait()
	return l.written, err
}
