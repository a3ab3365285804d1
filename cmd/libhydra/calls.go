package main

// #include "hydra.h"
// #include "message.h"
import "C"

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/hydradb/hydradb/client"
)

// Handles are numbers, so that one used after its close gives an error and not a crash.
var (
	clients    sync.Map // from C.hydra_client to *client.Client
	lastHandle atomic.Uint64
)

var errBufferTooSmall = errors.New("the buffer is too small")

// statuses is searched in order: an unknown outcome wraps its cause.
var statuses = []struct {
	err    error
	status C.hydra_status
}{
	{client.ErrNotFound, C.HYDRA_NOT_FOUND}, {client.ErrOutcomeUnknown, C.HYDRA_OUTCOME_UNKNOWN},
	{errBufferTooSmall, C.HYDRA_BUFFER_TOO_SMALL}, {client.ErrInvalid, C.HYDRA_INVALID}, {client.ErrTooLarge, C.HYDRA_TOO_LARGE},
	{client.ErrWrongType, C.HYDRA_WRONG_TYPE}, {client.ErrFull, C.HYDRA_FULL}, {client.ErrDenied, C.HYDRA_DENIED},
	{client.ErrNoKeyspace, C.HYDRA_NO_KEYSPACE}, {client.ErrClosed, C.HYDRA_CLOSED}, {client.ErrUnavailable, C.HYDRA_UNAVAILABLE},
	{client.ErrTooFewCopies, C.HYDRA_UNAVAILABLE}, {client.ErrDisk, C.HYDRA_UNAVAILABLE},
	{client.ErrClusterReplaced, C.HYDRA_NO_KEYSPACE},
}

func report(err error, message *C.struct_hydra_message) C.hydra_status {
	if err == nil {
		return C.HYDRA_OK
	}
	text := bytesAt(unsafe.Pointer(&message.text), C.size_t(len(message.text)))
	text[copy(text[:len(text)-1], err.Error())] = 0
	for _, known := range statuses {
		if errors.Is(err, known.err) {
			return known.status
		}
	}
	return C.HYDRA_FAILED
}

// bytesAt stops one byte past the largest value, which is enough for any call to succeed or be refused.
func bytesAt(start unsafe.Pointer, size C.size_t) []byte {
	return unsafe.Slice((*byte)(start), min(size, client.MaxValueSize+1))
}

func with(handle C.hydra_client, message *C.struct_hydra_message, call func(context.Context, *client.Client) error) C.hydra_status {
	c, open := clients.Load(handle)
	if !open {
		return report(client.ErrClosed, message)
	}
	return report(call(context.Background(), c.(*client.Client)), message)
}

//export goOpen
func goOpen(addrs *C.char, settings **C.char, count C.size_t, handle *C.hydra_client, message *C.struct_hydra_message) C.hydra_status {
	*handle = 0
	var texts []string
	for _, setting := range unsafe.Slice(settings, count) {
		texts = append(texts, C.GoString(setting))
	}
	options, err := parseSettings(texts)
	if err != nil {
		return report(fmt.Errorf("%w: %w", client.ErrInvalid, err), message)
	}
	c, err := client.Dial(context.Background(), strings.Fields(strings.ReplaceAll(C.GoString(addrs), ",", " ")), options...)
	if err == nil {
		*handle = C.hydra_client(lastHandle.Add(1))
		clients.Store(*handle, c)
	}
	return report(err, message)
}

//export goClose
func goClose(handle C.hydra_client, message *C.struct_hydra_message) C.hydra_status {
	return with(handle, message, func(_ context.Context, c *client.Client) error {
		clients.Delete(handle)
		return c.Close()
	})
}

//export goGet
func goGet(handle C.hydra_client, key unsafe.Pointer, keySize C.size_t, buffer unsafe.Pointer, capacity C.size_t, size *C.size_t,
	message *C.struct_hydra_message,
) C.hydra_status {
	return with(handle, message, func(ctx context.Context, c *client.Client) error {
		value, err := c.GetInto(ctx, bytesAt(key, keySize), bytesAt(buffer, capacity))
		if *size = C.size_t(len(value)); *size > capacity {
			return fmt.Errorf("%w: the value has %d bytes, and there is room for %d", errBufferTooSmall, *size, capacity)
		}
		return err
	})
}

//export goGetRange
func goGetRange(handle C.hydra_client, key unsafe.Pointer, keySize, offset C.size_t, buffer unsafe.Pointer, capacity C.size_t, size *C.size_t,
	message *C.struct_hydra_message,
) C.hydra_status {
	return with(handle, message, func(ctx context.Context, c *client.Client) error {
		n, err := c.GetRangeInto(ctx, bytesAt(key, keySize), int(min(offset, client.MaxValueSize)), bytesAt(buffer, capacity))
		*size = C.size_t(n)
		return err
	})
}

//export goSet
func goSet(handle C.hydra_client, key unsafe.Pointer, keySize C.size_t, value unsafe.Pointer, valueSize C.size_t, milliseconds C.int64_t,
	message *C.struct_hydra_message,
) C.hydra_status {
	const longest = math.MaxInt64 / time.Millisecond
	ttl := max(min(time.Duration(milliseconds), longest), -longest) * time.Millisecond
	return with(handle, message, func(ctx context.Context, c *client.Client) error {
		return c.Set(ctx, bytesAt(key, keySize), bytesAt(value, valueSize), client.TTL(ttl))
	})
}

//export goDelete
func goDelete(handle C.hydra_client, key unsafe.Pointer, keySize C.size_t, message *C.struct_hydra_message) C.hydra_status {
	return with(handle, message, func(ctx context.Context, c *client.Client) error {
		existed, err := c.Remove(ctx, bytesAt(key, keySize))
		if err == nil && !existed {
			return client.ErrNotFound
		}
		return err
	})
}

//export goCount
func goCount(handle C.hydra_client, name *C.char, count *C.uint64_t, message *C.struct_hydra_message) C.hydra_status {
	return with(handle, message, func(_ context.Context, c *client.Client) error {
		s := c.Stats()
		value, known := map[string]uint64{
			"pointer": s.Reads.Pointer, "two_read": s.Reads.TwoRead, "message": s.Reads.Message,
			"rdma": s.ByProvider["rdma"].Total(), "shm": s.ByProvider["shm"].Total(), "tcp": s.ByProvider["tcp"].Total(),
		}[C.GoString(name)]
		if *count = C.uint64_t(value); !known {
			return fmt.Errorf("%w: unknown count %.40q: use pointer, two_read, message, rdma, shm or tcp", client.ErrInvalid, C.GoString(name))
		}
		return nil
	})
}
