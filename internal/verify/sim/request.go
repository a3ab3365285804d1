package sim

import (
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// requestFor returns the message that asks for an operation.
func (c *simClient) requestFor(op *history.Op) wire.Request {
	req := c.requestWithoutExpiry(op)
	switch {
	case op.Deadline != 0:
		left := op.Deadline - c.now
		req.SetDeadline(c.wall() + left.Milliseconds())
	case op.TTL != 0:
		req.SetTTL(op.TTL.Milliseconds())
	}
	return req
}

func (c *simClient) requestWithoutExpiry(op *history.Op) wire.Request {
	key := []byte(op.Key)
	field := []byte{byte(op.Field)}
	switch op.Kind {
	case history.Get:
		return wire.NewGet(key)
	case history.Set, history.SetIfAbsent, history.CompareAndSet:
		return c.setRequest(op)
	case history.Incr:
		return wire.NewIncr(key, 1)
	case history.Delete:
		return wire.NewDelete(key)
	case history.Expire:
		return wire.NewExpire(key, 0)
	case history.HGet:
		return wire.NewHGet(key, field)
	case history.HGetAll:
		return wire.NewGetOfType(key, layout.Hash)
	case history.HSet:
		return wire.NewHSet(key, oneField(field, op.Value))
	case history.HDel:
		return wire.NewHDel(key, oneField(field, op.Value))
	case history.HIncr:
		return wire.NewHIncr(key, field, 1)
	default:
		panic(fmt.Sprint("a client has no way to ", op.Kind))
	}
}

func (c *simClient) setRequest(op *history.Op) wire.Request {
	size := c.workload.randomSize(op.Key)
	req := wire.NewSet([]byte(op.Key), history.EncodeValue(op.Value, size))
	switch op.Kind {
	case history.SetIfAbsent:
		req.Flags |= wire.IfAbsent
	case history.CompareAndSet:
		req.RequireVersion(record.Position(op.IfVersion))
	}
	return req
}

func oneField(name []byte, value int64) []byte {
	return layout.AppendField(nil, name, history.EncodeValue(value, 0))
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

// mayEndWith reports whether a status other than OK is a proper result for a kind of operation.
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
