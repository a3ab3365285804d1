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

// A shared table is a sealed memfd, so nobody can truncate it under a reader, and its memory goes with its
// last holder however that ends. Each holder leaves a link in a folder that only the user can enter,
//
//	NAME.PID.FD -> /proc/PID/fd/FD
//
// through which the next process opens it, even if that holder is frozen.
type sharing struct {
	fd   int
	link string
}

const (
	seals = unix.F_SEAL_SHRINK | unix.F_SEAL_GROW | unix.F_SEAL_SEAL
	// Whoever holds the folder's lock may be frozen. Going on without it costs a second table at worst.
	lockPatience = 200 * time.Millisecond
)

// DefaultFolder is where this user's processes find each other's tables.
func DefaultFolder() string { return fmt.Sprint("/dev/shm/hydra-", os.Geteuid()) }

// Share returns the table that has this topic and size, and creates it if no process holds it.
func Share(folder, topic string, entries int) (*Table, error) {
	size := sizeFor(entries)
	name := fmt.Sprintf("hydra-pointers-1-%016x-%d", xxhash.Sum64String(topic), size) // 1 is the format
	dir, err := openFolder(folder)
	if err != nil {
		return nil, err
	}
	defer func() { _ = dir.Close() }()
	for began := time.Now(); unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB) != nil && time.Since(began) < lockPatience; {
		time.Sleep(time.Millisecond)
	}

	fd := join(dir, name, size)
	if fd < 0 {
		fd, err = create(name, size)
		if err != nil {
			return nil, fmt.Errorf("create a shared table: %w", err)
		}
	}
	t := &Table{shared: &sharing{fd, filepath.Join(folder, fmt.Sprint(name, ".", os.Getpid(), ".", fd))}}
	t.memory, err = mem.MapShared(fd, size, unix.PROT_READ|unix.PROT_WRITE)
	if err == nil {
		runtime.AddCleanup(t, mem.Unmap, t.memory)
		_ = os.Remove(t.shared.link) // of an earlier process with our id
		err = os.Symlink(fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), fd), t.shared.link)
	}
	if err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

func openFolder(folder string) (*os.File, error) {
	if err := os.Mkdir(folder, 0o700); err != nil && !errors.Is(err, os.ErrExist) {
		return nil, err
	}
	dir, err := os.OpenFile(folder, os.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return nil, err
	}
	info, err := dir.Stat()
	if err == nil && (info.Mode().Perm()&0o077 != 0 || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid()) {
		err = fmt.Errorf("%s is not private to this user: remove it", folder)
	}
	if err != nil {
		_ = dir.Close()
		return nil, err
	}
	return dir, nil
}

// join opens the table through any holder, or returns -1. It removes the links of holders that are gone.
func join(dir *os.File, name string, size int) (fd int) {
	fd = -1
	links, _ := dir.Readdirnames(-1)
	for _, link := range links {
		table, _, _ := strings.Cut(link, ".")
		path := filepath.Join(dir.Name(), link)
		// O_PATH opens nothing, so a reused process id or descriptor does no harm.
		handle, err := unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0)
		self := fmt.Sprint("/proc/self/fd/", handle)
		if target, _ := os.Readlink(self); !strings.HasPrefix(target, "/memfd:"+table+" ") {
			_ = os.Remove(path)
		} else if table == name && fd < 0 {
			fd = reopen(self, size)
		}
		if err == nil {
			_ = unix.Close(handle)
		}
	}
	return fd
}

func reopen(path string, size int) int {
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1
	}
	var stat unix.Stat_t
	found, err := unix.FcntlInt(uintptr(fd), unix.F_GET_SEALS, 0)
	if err != nil || found&seals != seals || unix.Fstat(fd, &stat) != nil || stat.Size != int64(size) || int(stat.Uid) != os.Geteuid() {
		_ = unix.Close(fd)
		return -1
	}
	return fd
}

func create(name string, size int) (int, error) {
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return -1, err
	}
	err = errors.Join(unix.Fchmod(fd, 0o600), unix.Ftruncate(fd, int64(size)))
	if err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals)
	}
	if err != nil {
		_ = unix.Close(fd)
	}
	return fd, err
}

// Close leaves a shared table, once. Goroutines that go on using it find it empty and private.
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
