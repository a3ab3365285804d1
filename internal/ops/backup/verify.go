package backup

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"math"

	"github.com/hydradb/hydradb/internal/format/record"
)

// Verified is a backup that has been read through and found whole.
type Verified struct {
	Summary
	file   io.ReaderAt
	shards [][]extent // for each keyspace of the summary; abandoned attempts are left out
}

// extent is the part of a file that holds the changes of one shard.
type extent struct {
	from int64
	to   int64
	sum  uint64 // of the frame before it, from which the chain of sums goes on
}

// Verify reads a whole backup. The file must stay open for as long as the result is used.
func Verify(ctx context.Context, file io.ReaderAt, progress func(bytes int64)) (*Verified, error) {
	frames, err := newFrameReader(io.NewSectionReader(file, 0, math.MaxInt64))
	if err != nil {
		return nil, err
	}
	v := &verifier{frames: frames, result: &Verified{file: file}}
	for ctx.Err() == nil {
		ended, err := v.checkFrame()
		if err != nil {
			return nil, err
		}
		if ended {
			return v.result, nil
		}
		progress(frames.offset)
	}
	return nil, ctx.Err()
}

// verifier is one run of Verify.
type verifier struct {
	frames  *frameReader
	result  *Verified
	attempt extent // the frames of changes since the last frame of another kind
}

// checkFrame reads one frame, and reports whether it was the last.
func (v *verifier) checkFrame() (ended bool, err error) {
	v.attempt.to = v.frames.offset
	kind, payload, err := v.frames.next()
	if err != nil {
		return false, err
	}
	keyspace := len(v.result.shards) - 1
	switch {
	case kind == kindEnd:
		return true, v.checkEnd(payload)
	case kind == kindKeyspace:
		v.result.shards = append(v.result.shards, nil)
	case keyspace < 0 || kind < kindKeyspace || kind > kindEnd:
		return false, v.frames.damaged("a frame is out of place")
	case kind == kindChanges:
		return false, eachChange(payload, func(*record.Record) error { return nil })
	case kind == kindShardEnd:
		v.result.shards[keyspace] = append(v.result.shards[keyspace], v.attempt)
	}
	v.attempt = extent{from: v.frames.offset, sum: v.frames.sum}
	return false, nil
}

func (v *verifier) checkEnd(summary []byte) error {
	err := json.Unmarshal(summary, &v.result.Summary)
	if err != nil || len(v.result.Keyspaces) != len(v.result.shards) || !v.frames.atEnd() {
		return v.frames.damaged("it goes on, or its summary is wrong,")
	}
	return nil
}

// Each visits the changes of a keyspace, which is given by its index in the summary. It checks the sums again, since
// the file may have changed.
func (v *Verified) Each(keyspace int, visit func(*record.Record) error) error {
	for _, shard := range v.shards[keyspace] {
		if err := shard.each(v.file, visit); err != nil {
			return err
		}
	}
	return nil
}

func (e extent) each(file io.ReaderAt, visit func(*record.Record) error) error {
	section := io.NewSectionReader(file, e.from, e.to-e.from)
	frames := &frameReader{in: bufio.NewReader(section), sum: e.sum, offset: e.from}
	for frames.offset < e.to {
		_, changes, err := frames.next()
		if err != nil {
			return err
		}
		if err := eachChange(changes, visit); err != nil {
			return err
		}
	}
	return nil
}
