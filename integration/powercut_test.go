//go:build guest

package integration

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// In the guest, each program gets a disk and a node under sync. Its writer tells the console what has been
// acknowledged. The kernel is kept from writing back by itself, as it might or might not in time.
const guestScript = `
modprobe -a virtio_blk crc32c_generic ext4
echo 0 >/proc/sys/vm/dirty_writeback_centisecs
serve() {
  mkdir -p /mnt/$1 && mount -o commit=3600 /dev/$1 /mnt/$1
  $3 node --data /mnt/$1/data --listen 127.0.0.1:$2 --durability sync --workers 1 --log-level error &
  for ((i = 1; ; i++)); do
    until $3 set key$i value$i --addr 127.0.0.1:$2 2>/dev/null; do :; done
    echo "acknowledged $1 $i"
  done
}
serve vda 7420 %q & serve vdb 7423 %q`

// Killing a process spares the page cache. Killing the machine does not.
func TestPowerCutUnderSync(t *testing.T) {
	const enough = 30
	unsynced := testkit.Mutation{
		File: "persist/journal.go",
		Old:  "return unix.Fdatasync(int(j.wal.Fd()))",
		New:  "_ = unix.Fdatasync; return nil",
	}
	dir := t.TempDir()
	images := map[string]string{"vda": filepath.Join(dir, "a.img"), "vdb": filepath.Join(dir, "b.img")}
	for _, image := range images {
		require.NoError(t, exec.Command("/sbin/mkfs.ext4", "-q", image, "1G").Run())
	}

	guest := exec.Command(filepath.Join(testkit.Root(t), "scripts", "rxe-vm"),
		fmt.Sprintf(guestScript, hydractl, variant(t, "-overlay", unsynced.Overlay(t))))
	guest.Env = append(os.Environ(), "TMPDIR="+dir, "RXE_VM_DISKS="+images["vda"]+" "+images["vdb"])
	guest.SysProcAttr, guest.Stderr = &syscall.SysProcAttr{Setpgid: true}, os.Stderr
	console, err := guest.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, guest.Start())
	acknowledged := map[string]int{}
	for lines := bufio.NewScanner(console); lines.Scan(); {
		if words := strings.Fields(lines.Text()); len(words) == 3 && words[0] == "acknowledged" {
			count, _ := strconv.Atoi(words[2])
			acknowledged[words[1]] = max(acknowledged[words[1]], count)
		} else {
			t.Log(lines.Text())
		}
		if min(acknowledged["vda"], acknowledged["vdb"]) >= enough {
			_ = syscall.Kill(-guest.Process.Pid, syscall.SIGKILL)
		}
	}
	require.Error(t, guest.Wait())
	require.GreaterOrEqual(t, min(acknowledged["vda"], acknowledged["vdb"]), enough)

	require.Equal(t, acknowledged["vda"], survivors(t, images["vda"], acknowledged["vda"]))
	left := survivors(t, images["vdb"], acknowledged["vdb"])
	t.Logf("all %d writes survived; with syncing switched off, %d of %d", acknowledged["vda"], left,
		acknowledged["vdb"])
	require.Less(t, left, acknowledged["vdb"])
}

// survivors replays the image's journal, and counts the keys that a node finds in its data folder.
func survivors(t *testing.T, image string, written int) (found int) {
	s := newShell(t)
	_ = exec.Command("/sbin/e2fsck", "-y", "-E", "journal_only", image).Run() // it fails if it had to do something
	out := t.TempDir()
	require.NoError(t, exec.Command("/sbin/debugfs", "-R", "rdump /data "+out, image).Run())
	s.dir = filepath.Join(out, "data")
	if refusal := s.try("cluster", "manifest", s.dir); refusal.status != 0 {
		t.Log(refusal.stderr)
		return 0
	}
	s.standalone(testkit.FreeAddr(t))
	for i := 1; i <= written; i++ {
		if s.try("get", fmt.Sprint("key", i)).stdout == fmt.Sprint("value", i) {
			found++
		}
	}
	return found
}
