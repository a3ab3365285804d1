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

// Hadoop is the settings of core-site.xml and hdfs-site.xml. The library's own loader takes UTF-8 only.
type Hadoop map[string]string

// LoadHadoop reads the files in a folder, or if that is not named, where Hadoop would find them, if anywhere.
func LoadHadoop(folder string) (Hadoop, error) {
	h := Hadoop{}
	named := folder != ""
	switch conf, home := os.Getenv("HADOOP_CONF_DIR"), os.Getenv("HADOOP_HOME"); {
	case named:
	case conf != "":
		folder = conf
	case home != "":
		folder = filepath.Join(home, "etc", "hadoop")
	default:
		folder = "/etc/hadoop/conf"
	}
	found := false
	for _, name := range []string{"core-site.xml", "hdfs-site.xml"} {
		path := filepath.Join(folder, name)
		if err := h.read(path); err == nil {
			found = true
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("read %s: %w", path, err)
		}
	}
	if named && !found {
		return nil, fmt.Errorf("%s has no core-site.xml or hdfs-site.xml", folder)
	}
	return h, nil
}

func (h Hadoop) read(path string) error {
	text, err := files.ReadText(path, 16<<20)
	if err != nil {
		return err
	}
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.CharsetReader = func(name string, r io.Reader) (io.Reader, error) {
		if utf8.Valid(text) { // whatever it was before its byte-order mark was followed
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
