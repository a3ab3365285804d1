package past

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// sealFile gets new content at each start, so whatever puts an earlier start's folder back has to write it. The seal
// is the file's inode and the time of its last change, neither of which a copy can keep.
const sealFile = "SEAL"

// A copied folder skips at least leastSkip epochs and ids, and fewer than skipSpread more.
const (
	leastSkip  = 64
	skipSpread = 512
)

// SealBroken reports whether a folder has been copied or put back since [RenewSeal] returned that seal. An empty seal
// proves nothing.
func SealBroken(folder, seal string) bool { return seal != "" && seal != sealOf(folder) }

// RenewSeal returns a folder's new seal. It overwrites the file in place, which needs no free space. If that fails
// all the same, the seal stays as it is.
func RenewSeal(folder string) string {
	file, err := os.OpenFile(filepath.Join(folder, sealFile), os.O_WRONLY|os.O_CREATE, 0o600)
	if err == nil {
		_, _ = fmt.Fprintf(file, "%016x\n", rand.Uint64())
		_ = file.Sync()
		_ = file.Close()
	}
	return sealOf(folder)
}

// sealOf returns "" for a folder that has no seal.
func sealOf(folder string) string {
	var file unix.Stat_t
	if err := unix.Stat(filepath.Join(folder, sealFile), &file); err != nil {
		return ""
	}
	return fmt.Sprintf("%d %d", file.Ino, file.Ctim.Nano())
}

// SkipAhead passes over the epochs and ids that the original of a copied folder may have gone on to use, so that
// versions of items do not repeat. Nobody else remembers how far the original came. The distance is partly random,
// since the same copy may be restored twice.
func SkipAhead(view *cluster.View) {
	skip := leastSkip + rand.Uint32N(skipSpread)
	raised := func(epoch uint32) uint32 {
		if epoch > record.MaxEpoch/2 {
			return epoch // the remaining epochs are needed for restarts
		}
		return epoch + skip
	}
	for _, shard := range view.Configs() {
		shard.Epoch = raised(shard.Epoch)
	}
	view.Catalog.SpentEpochs = raised(view.Catalog.SpentEpochs)
	view.Catalog.LastID += skip
}
