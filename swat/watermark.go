package swat

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/go-zookeeper/zk"
)

// publishedCount is a watermark's count as ZooKeeper has it.
type publishedCount struct {
	count   uint64
	version int32
	exists  bool // not before a folder's first start with a release that has watermarks
}

func (m *mirror) watermarkPath(disk uint64) string {
	return m.path(watermarksDir, strconv.FormatUint(disk, 10))
}

func (m *mirror) readWatermark(disk uint64) (publishedCount, error) {
	data, stat, err := m.conn.Get(m.watermarkPath(disk))
	if err != nil {
		return publishedCount{}, ignoreGone(err)
	}
	count, err := strconv.ParseUint(string(data), 10, 64)
	if err != nil {
		return publishedCount{}, fmt.Errorf("%s in ZooKeeper is malformed: delete it: %w", m.watermarkPath(disk), err)
	}
	return publishedCount{count: count, version: stat.Version, exists: true}, nil
}

func (m *mirror) readWatermarks() (map[uint64]uint64, error) {
	names, _, err := m.conn.Children(m.path(watermarksDir))
	if err != nil {
		return nil, ignoreGone(err)
	}
	counts := map[uint64]uint64{}
	for _, name := range names {
		disk, err := strconv.ParseUint(name, 10, 64)
		if err != nil {
			continue
		}
		published, err := m.readWatermark(disk)
		if err != nil {
			return nil, err
		}
		counts[disk] = published.count
	}
	return counts, nil
}

// raiseWatermark replaces a count that has just been read, and never lowers it.
func (m *mirror) raiseWatermark(disk uint64, old publishedCount, count uint64) error {
	data := strconv.AppendUint(nil, count, 10)
	if old.exists {
		if count <= old.count {
			return nil
		}
		_, err := m.conn.Set(m.watermarkPath(disk), data, old.version)
		return err
	}
	// A cluster that an earlier release has founded lacks the folder.
	_, err := m.conn.Create(m.path(watermarksDir), nil, 0, m.acl)
	if err == nil || errors.Is(err, zk.ErrNodeExists) {
		_, err = m.conn.Create(m.watermarkPath(disk), data, 0, m.acl)
	}
	return err
}
