package gateway

import (
	"cmp"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/gateway/resp"
)

// DEL key [key ...], and UNLINK
func delCommand(s *session, args [][]byte) error {
	return countKeys(s, args[1:], wire.NewDelete)
}

// EXISTS key [key ...], and TOUCH
func existsCommand(s *session, args [][]byte) error {
	readNoBytes := func(key []byte) wire.Request { return wire.NewGetAny(key, 0) }
	return countKeys(s, args[1:], readNoBytes)
}

// countKeys makes a request for each key, and replies with how many have succeeded. It makes none if a key is too long.
func countKeys(s *session, keys [][]byte, newRequest func(key []byte) wire.Request) error {
	for _, key := range keys {
		err := driver.CheckSizes(key, nil)
		if err != nil {
			return err
		}
	}
	if len(keys) == 1 { // the usual case needs no counter, and so no allocation
		s.batch.add(newRequest(keys[0]), replyDone)
		return nil
	}
	counter := &keyCounter{awaited: len(keys)}
	writeReply := counter.replyAfterLast
	for _, key := range keys {
		s.batch.add(newRequest(key), writeReply)
	}
	return nil
}

// keyCounter makes one reply of the outcomes of several requests.
type keyCounter struct {
	awaited      int
	succeeded    int64
	firstFailure error
}

func (c *keyCounter) replyAfterLast(w *resp.Writer, r *request) {
	if r.err == nil {
		c.succeeded++
	} else if isFailure(r.err) {
		c.firstFailure = cmp.Or(c.firstFailure, r.err)
	}
	c.awaited--
	if c.awaited > 0 {
		return
	}
	if c.firstFailure != nil {
		w.Fail(errorText(c.firstFailure))
	} else {
		w.Integer(c.succeeded)
	}
}

// TYPE key
func typeCommand(s *session, args [][]byte) error {
	s.batch.add(wire.NewSize(args[1], wire.AnyType), replyType)
	return nil
}

func replyType(w *resp.Writer, r *request) {
	switch {
	case r.err == nil:
		w.Status(r.reply.Type.Name())
	case isFailure(r.err):
		w.Fail(errorText(r.err))
	default:
		w.Status("none")
	}
}
