package pointers

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

// sharing is this process's hold on a shared table.
//
// A shared table is a sealed memfd, so nobody can truncate it under a reader, and its memory goes with its last holder
// however that ends. Each holder leaves a link in a folder that only the user can enter,
//
//	NAME.PID.FD -> /proc/PID/fd/FD
//
// through which the next process opens it, even if that holder is frozen.
type sharing struct {
	fd   int
	link string // its path
}

const (
	// format is part of a table's name, so that processes which disagree on the layout do not share one.
	format = 1
	seals  = unix.F_SEAL_SHRINK | unix.F_SEAL_GROW | unix.F_SEAL_SEAL
	// lockPatience bounds the wait for the folder's lock, whose holder may be frozen. Going on without the lock costs
	// a second table at worst.
	lockPatience = 200 * time.Millisecond
	noFD         = -1
)

// DefaultFolder is where this user's processes find each other's tables.
func DefaultFolder() string { return fmt.Sprint("/dev/shm/hydra-", os.Geteuid()) }

// Share returns the table that has this topic and size, and creates it if no process holds it.
func Share(folder, topic string, entries int) (*Table, error) {
	size := sizeFor(entries)
	name := fmt.Sprintf("hydra-pointers-%d-%016x-%d", format, xxhash.Sum64String(topic), size)
	dir, err := openFolder(folder)
	if err != nil {
		return nil, err
	}
	defer func() { _ = dir.Close() }() // which unlocks it
	maybeLock(dir)

	fd := openExisting(dir, name, size)
	if fd == noFD {
		fd, err = create(name, size)
		if err != nil {
			return nil, fmt.Errorf("create a shared table: %w", err)
		}
	}
	link := filepath.Join(folder, fmt.Sprintf("%s.%d.%d", name, os.Getpid(), fd))
	t := &Table{shared: &sharing{fd: fd, link: link}}
	if err := t.mapAndLink(size); err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

// mapAndLink maps the shared table, and leaves the link by which other processes find it.
func (t *Table) mapAndLink(size int) (err error) {
	t.memory, err = mem.MapShared(t.shared.fd, size, unix.PROT_READ|unix.PROT_WRITE)
	if err != nil {
		return err
	}
	runtime.AddCleanup(t, mem.Unmap, t.memory)
	_ = os.Remove(t.shared.link) // an earlier process with the same id may have left it
	return os.Symlink(fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), t.shared.fd), t.shared.link)
}

// openFolder creates the folder if need be, and refuses one that another user could have put links into.
func openFolder(folder string) (*os.File, error) {
	if err := os.Mkdir(folder, 0o700); err != nil && !errors.Is(err, os.ErrExist) {
		return nil, err
	}
	dir, err := os.OpenFile(folder, os.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return nil, err
	}
	if err := checkPrivate(dir); err != nil {
		_ = dir.Close()
		return nil, err
	}
	return dir, nil
}

func checkPrivate(dir *os.File) error {
	info, err := dir.Stat()
	if err != nil {
		return err
	}
	const groupAndOthers = 0o077
	owner := int(info.Sys().(*syscall.Stat_t).Uid)
	if info.Mode().Perm()&groupAndOthers != 0 || owner != os.Geteuid() {
		return fmt.Errorf("%s is not private to this user: remove it", dir.Name())
	}
	return nil
}

// maybeLock keeps two processes from creating the same table at once. It gives up after lockPatience.
func maybeLock(dir *os.File) {
	began := time.Now()
	for {
		err := unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if err == nil || time.Since(began) >= lockPatience {
			return
		}
		time.Sleep(time.Millisecond)
	}
}

// openExisting opens the named table through any holder, or returns noFD. On the way it removes the links of all
// holders that are gone, whatever their table.
func openExisting(dir *os.File, name string, size int) (fd int) {
	fd = noFD
	links, _ := dir.Readdirnames(-1)
	for _, link := range links {
		table, _, _ := strings.Cut(link, ".")
		path := filepath.Join(dir.Name(), link)
		handle, held := resolve(path, table)
		if !held {
			_ = os.Remove(path)
			continue
		}
		if table == name && fd == noFD {
			fd = reopen(handle, size)
		}
		_ = unix.Close(handle)
	}
	return fd
}

// resolve returns a handle on what a link leads to, if that is still a memfd with the table's name. The handle is an
// O_PATH, which opens nothing, so it does no harm if the process id or the descriptor has been reused.
func resolve(link, table string) (handle int, held bool) {
	handle, err := unix.Open(link, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return noFD, false
	}
	target, _ := os.Readlink(pathOf(handle))
	if !strings.HasPrefix(target, "/memfd:"+table+" ") {
		_ = unix.Close(handle)
		return noFD, false
	}
	return handle, true
}

func pathOf(fd int) string { return fmt.Sprint("/proc/self/fd/", fd) }

// reopen opens a handle's file for reading and writing. It returns noFD unless the file is safe to map as a table.
func reopen(handle, size int) int {
	fd, err := unix.Open(pathOf(handle), unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return noFD
	}
	if !isSealedTable(fd, size) {
		_ = unix.Close(fd)
		return noFD
	}
	return fd
}

// isSealedTable reports whether a file belongs to this user, has that size, and can never have another.
func isSealedTable(fd, size int) bool {
	found, err := unix.FcntlInt(uintptr(fd), unix.F_GET_SEALS, 0)
	if err != nil || found&seals != seals {
		return false
	}
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return false
	}
	return stat.Size == int64(size) && int(stat.Uid) == os.Geteuid()
}

// create returns a new memfd for a table, sealed at its size.
func create(name string, size int) (int, error) {
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return noFD, err
	}
	modeErr := unix.Fchmod(fd, 0o600)
	sizeErr := unix.Ftruncate(fd, int64(size))
	err = errors.Join(modeErr, sizeErr)
	if err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals)
	}
	if err != nil {
		_ = unix.Close(fd)
		return noFD, err
	}
	return fd, nil
}

// Close leaves a shared table, and must be called only once. Goroutines that go on using the table find it empty and
// private.
func (t *Table) Close() {
	if t.shared == nil {
		return
	}
	_ = os.Remove(t.shared.link)
	_ = unix.Close(t.shared.fd)
	if t.memory != nil {
		_ = mem.Blank(t.memory) // on failure the memory goes when t is collected
	}
}
