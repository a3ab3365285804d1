package compare

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// The two processes share a page with a word for each direction, a cache line apart.
const pageSize, thereAt, backAt = 4096, 0, 128

// The ways to wait for the other process. Spinning yields now and then, in case the two share a core.
var waits = map[string]func(word *atomic.Uint32, old uint32){
	"spinning": func(word *atomic.Uint32, old uint32) {
		for turn := 1; word.Load() == old; turn++ {
			if turn%4096 == 0 {
				cpu.Yield()
			}
		}
	},
	"futex": func(word *atomic.Uint32, old uint32) {
		for word.Load() == old {
			mem.FutexWait(word, old, time.Second)
		}
	},
}

func mapPage(path string) ([]byte, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return unix.Mmap(int(file.Fd()), 0, pageSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
}

func signal(way string, word *atomic.Uint32) {
	word.Add(1)
	if way == "futex" {
		mem.FutexWake(word)
	}
}

// Echo is the other process of a round trip, until it is killed. Where is a page's file, or for tcp an address.
func Echo(way, where string) error {
	if wait := waits[way]; wait != nil {
		page, err := mapPage(where)
		for seen := uint32(0); err == nil; seen++ {
			signal(way, mem.HalfWord(page[backAt:]))
			wait(mem.HalfWord(page[thereAt:]), seen)
		}
		return err
	}
	listener, err := net.Listen("tcp", where)
	for err == nil {
		var socket net.Conn
		socket, err = listener.Accept()
		if err == nil {
			_, err = io.Copy(struct{ io.Writer }{socket}, struct{ io.Reader }{socket}) // by read and write, not splice
		}
	}
	return err
}

func (r *run) floor(ctx context.Context) error {
	for _, way := range []string{"spinning", "futex", "tcp"} {
		r.Progress("floor: " + way)
		if err := r.timeRoundTrips(ctx, way); err != nil {
			return fmt.Errorf("%s: %w", way, err)
		}
	}
	return nil
}

func (r *run) timeRoundTrips(ctx context.Context, way string) error {
	defer r.cleanUp(len(r.cleanUps))
	trip, err := r.startEcho(ctx, way)
	var each []float64
	for round := 0; round < r.Rounds && err == nil; round++ {
		began := time.Now()
		trips := 0
		for ; err == nil && (trips%64 != 0 || trips == 0 || time.Since(began) < r.Duration/4); trips++ {
			err = trip()
		}
		each = append(each, time.Since(began).Seconds()*1e6/float64(trips))
	}
	if err == nil {
		r.note("a round trip between processes, "+way, "µs", each...)
	}
	return err
}

func (r *run) startEcho(ctx context.Context, way string) (trip func() error, err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	s, port := r.endpoints()
	if way == "tcp" {
		if err := r.start(ctx, &s, s.tcp.listens, self, "bench", "echo", way, s.tcp.addr); err != nil {
			return nil, err
		}
		socket, err := net.Dial("tcp", s.tcp.addr)
		if err != nil {
			return nil, err
		}
		r.later(func() { _ = socket.Close() })
		message := make([]byte, 1)
		return func() error {
			_, writeErr := socket.Write(message)
			_, err := socket.Read(message)
			return errors.Join(writeErr, err)
		}, nil
	}

	path := filepath.Join(r.dir, port)
	if err := os.WriteFile(path, make([]byte, pageSize), 0o600); err != nil {
		return nil, err
	}
	page, err := mapPage(path)
	if err != nil {
		return nil, err
	}
	r.later(func() { _ = unix.Munmap(page) })
	there := mem.HalfWord(page[thereAt:])
	back := mem.HalfWord(page[backAt:])
	wait := waits[way]
	return func() error {
		seen := back.Load()
		signal(way, there)
		wait(back, seen)
		return nil
	}, r.start(ctx, &s, func() bool { return back.Load() > 0 }, self, "bench", "echo", way, path)
}
