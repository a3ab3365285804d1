package sim

import (
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/verify/history"
)

var wireOps = [...]wire.Op{
	history.Get:           wire.OpGet,
	history.Set:           wire.OpSet,
	history.SetIfAbsent:   wire.OpSet,
	history.Incr:          wire.OpIncr,
	history.Delete:        wire.OpDelete,
	history.CompareAndSet: wire.OpSet,
	history.Expire:        wire.OpExpire,
	history.HSet:          wire.OpHSet,
	history.HGet:          wire.OpHGet,
	history.HDel:          wire.OpHDel,
	history.HIncr:         wire.OpHIncr,
	history.HGetAll:       wire.OpGet,
}

// requestFor returns the message that asks for an operation.
func (c *simClient) requestFor(op *history.Op) wire.Request {
	req := wire.Request{Op: wireOps[op.Kind], Key: []byte(op.Key)}
	field := []byte{byte(op.Field)}
	switch req.Op {
	case wire.OpGet:
		req.B = wire.WholeValue
	case wire.OpHGet:
		req.B = wire.WholeValue
		req.Value = field
	case wire.OpSet:
		req.Value = history.EncodeValue(op.Value, c.valueSize(op.Key))
	case wire.OpIncr:
		req.B = 1
	case wire.OpHIncr:
		req.B = 1
		req.Value = layout.AppendField(nil, field, nil)
	case wire.OpHSet, wire.OpHDel:
		req.Value = layout.AppendField(nil, field, history.EncodeValue(op.Value, 0))
	}

	switch op.Kind {
	case history.HGetAll:
		req.Flags = wire.WantHash
	case history.SetIfAbsent:
		req.Flags = wire.IfAbsent
	case history.CompareAndSet:
		req.Flags = wire.IfVersion
		req.B = int64(op.IfVersion)
	}

	req.A = op.TTL.Milliseconds()
	if op.Deadline != 0 {
		req.Flags |= wire.At
		req.A = c.wall() + (op.Deadline - c.now).Milliseconds()
	}
	return req
}

func (c *simClient) valueSize(key string) int {
	if c.usages[key] != largeUsage {
		return 0
	}
	return c.random.IntN(pick(c.world, largeSizes...))
}

// takeResult fills in what a final reply says of an operation. The error is for a reply that no history could explain.
func takeResult(op *history.Op, reply *wire.Reply) (err error) {
	if reply.Status != wire.OK {
		if !mayEndWith(op.Kind, reply.Status) {
			return fmt.Errorf("%v got status %d", op, reply.Status)
		}
		return nil
	}
	op.Version = uint64(reply.Version)
	switch op.Kind {
	case history.Get, history.HGet:
		op.Value, err = history.DecodeValue(reply.Value)
	case history.HGetAll:
		op.Fields, err = decodeFields(reply.Value)
	case history.Incr, history.HIncr:
		op.Value = reply.Result
	case history.HDel:
		op.Done = reply.Result == 1
	case history.SetIfAbsent, history.CompareAndSet, history.Delete, history.Expire:
		op.Done = true
	}
	return err
}

func mayEndWith(kind history.Kind, status wire.Status) bool {
	switch kind {
	case history.Get, history.HGet, history.HGetAll, history.Delete, history.Expire:
		return status == wire.NotFound
	case history.SetIfAbsent:
		return status == wire.Exists
	case history.CompareAndSet:
		return status == wire.NotFound || status == wire.VersionMismatch
	default:
		return false
	}
}

func decodeFields(hash []byte) (fields history.Fields, err error) {
	wellFormed := layout.EachField(hash, func(name, value []byte) bool {
		if len(name) != 1 || int(name[0]) >= len(fields) || fields[name[0]] != history.Absent {
			err = fmt.Errorf("a hash has the field %q, which was never written or is there twice", name)
			return false
		}
		fields[name[0]], err = history.DecodeValue(value)
		return err == nil
	})
	if err == nil && (!wellFormed || len(hash) == 0) {
		err = errors.New("a hash is empty or malformed")
	}
	return fields, err
}
