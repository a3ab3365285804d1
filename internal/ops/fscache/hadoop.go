package fscache

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"

	"github.com/hydradb/hydradb/internal/sys/files"
)

const maxConfigFile = 16 << 20

// Hadoop is the settings of core-site.xml and hdfs-site.xml. The library's own loader takes UTF-8 only.
type Hadoop map[string]string

// LoadHadoop reads the files in a folder. Without a folder it looks where Hadoop would, and then the files may be
// missing.
func LoadHadoop(folder string) (Hadoop, error) {
	named := folder != ""
	if !named {
		folder = defaultFolder()
	}
	h := Hadoop{}
	found := false
	for _, name := range []string{"core-site.xml", "hdfs-site.xml"} {
		path := filepath.Join(folder, name)
		err := h.read(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("read %s: %w", path, err)
		}
		found = true
	}
	if named && !found {
		return nil, fmt.Errorf("%s has no core-site.xml or hdfs-site.xml", folder)
	}
	return h, nil
}

func defaultFolder() string {
	if conf := os.Getenv("HADOOP_CONF_DIR"); conf != "" {
		return conf
	}
	if home := os.Getenv("HADOOP_HOME"); home != "" {
		return filepath.Join(home, "etc", "hadoop")
	}
	return "/etc/hadoop/conf"
}

// read adds the settings of one file.
func (h Hadoop) read(path string) error {
	text, err := files.ReadText(path, maxConfigFile)
	if err != nil {
		return err
	}
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.CharsetReader = func(name string, r io.Reader) (io.Reader, error) {
		// ReadText has converted a file with a byte-order mark already, whatever encoding it declares.
		if utf8.Valid(text) {
			return r, nil
		}
		encoding, err := htmlindex.Get(name)
		if err != nil {
			return nil, err
		}
		return encoding.NewDecoder().Reader(r), nil
	}
	var file struct {
		Properties []struct {
			Name  string `xml:"name"`
			Value string `xml:"value"`
		} `xml:"property"`
	}
	err = decoder.Decode(&file)
	if errors.Is(err, io.EOF) {
		return errors.New("it is empty: it needs <configuration/> at least")
	}
	for _, p := range file.Properties {
		h[strings.TrimSpace(p.Name)] = strings.TrimSpace(p.Value)
	}
	return err
}
