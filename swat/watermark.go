package swat

import (
	"fmt"
	"strconv"

	"github.com/go-zookeeper/zk"
)

// publishedCount is the count of a [cluster.Watermark] as ZooKeeper has it.
type publishedCount struct {
	count   uint64
	version int32 // of the znode
	exists  bool  // not before a folder's first start with a release that has watermarks
}

func (c *connection) watermarkPath(disk uint64) string {
	return c.path(watermarksDir, strconv.FormatUint(disk, 10))
}

func (c *connection) readWatermark(disk uint64) (publishedCount, error) {
	p := c.watermarkPath(disk)
	data, stat, err := c.conn.Get(p)
	if err != nil {
		return publishedCount{}, ignoreGone(err)
	}
	count, err := strconv.ParseUint(string(data), 10, 64)
	if err != nil {
		return publishedCount{}, fmt.Errorf("%s in ZooKeeper is malformed: delete it: %w", p, err)
	}
	return publishedCount{count: count, version: stat.Version, exists: true}, nil
}

// readWatermarks returns all published counts, by disk.
func (c *connection) readWatermarks() (map[uint64]uint64, error) {
	names, _, err := c.conn.Children(c.path(watermarksDir))
	if err != nil {
		return nil, ignoreGone(err)
	}
	counts := map[uint64]uint64{}
	for _, name := range names {
		disk, err := strconv.ParseUint(name, 10, 64)
		if err != nil {
			continue
		}
		published, err := c.readWatermark(disk)
		if err != nil {
			return nil, err
		}
		counts[disk] = published.count
	}
	return counts, nil
}

// raiseWatermark replaces a count that has just been read, and never lowers it.
func (c *connection) raiseWatermark(disk uint64, old publishedCount, count uint64) error {
	data := strconv.AppendUint(nil, count, 10)
	if old.exists {
		if count <= old.count {
			return nil
		}
		_, err := c.conn.Set(c.watermarkPath(disk), data, old.version)
		return err
	}
	// A cluster that an earlier release has created lacks the folder.
	if err := c.createIfMissing(c.path(watermarksDir), nil, c.acl); err != nil {
		return err
	}
	_, err := c.conn.Create(c.watermarkPath(disk), data, zk.FlagPersistent, c.acl)
	return err
}
