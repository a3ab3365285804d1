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
	shards [][]extent // by keyspace
}

// extent is the frames that hold one shard.
type extent struct {
	from, to int64
	sum      uint64 // of the frame before them
}

// Verify reads a whole backup. The file must stay open for as long as the result is used.
func Verify(ctx context.Context, file io.ReaderAt, progress func(bytes int64)) (*Verified, error) {
	r, err := newFrameReader(io.NewSectionReader(file, 0, math.MaxInt64))
	if err != nil {
		return nil, err
	}
	v := &Verified{file: file}
	for shard := (extent{}); ctx.Err() == nil; progress(r.offset) {
		shard.to = r.offset
		kind, payload, err := r.next()
		switch last := len(v.shards) - 1; {
		case err != nil:
			return nil, err
		case kind == kindKeyspace:
			v.shards = append(v.shards, nil)
		case kind == kindEnd:
			if _, err := r.in.ReadByte(); err != io.EOF || json.Unmarshal(payload, &v.Summary) != nil || len(v.Keyspaces) != len(v.shards) {
				return nil, r.damage("it goes on, or its summary is wrong,")
			}
			return v, nil
		case last < 0 || kind > kindEnd || kind < kindKeyspace:
			return nil, r.damage("a frame is out of place")
		case kind == kindChanges:
			if err := eachChange(payload, func(*record.Record) error { return nil }); err != nil {
				return nil, err
			}
			continue
		case kind == kindShardEnd:
			v.shards[last] = append(v.shards[last], shard)
		}
		shard = extent{from: r.offset, sum: r.sum}
	}
	return nil, ctx.Err()
}

// Each visits the changes of the keyspace with that index in the summary, and checks them again.
func (v *Verified) Each(keyspace int, visit func(*record.Record) error) error {
	for _, shard := range v.shards[keyspace] {
		r := &frameReader{in: bufio.NewReader(io.NewSectionReader(v.file, shard.from, shard.to-shard.from)), sum: shard.sum, offset: shard.from}
		for r.offset < shard.to {
			_, changes, err := r.next()
			if err == nil {
				err = eachChange(changes, visit)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}
