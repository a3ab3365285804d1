package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// standardStream names standard input or output in place of a file.
const standardStream = "-"

// openInput also returns the size of a regular file, which can be read twice, and else -1.
func openInput(path string) (file *os.File, size int64, err error) {
	if path == standardStream {
		return os.Stdin, -1, nil
	}
	file, err = os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		return file, info.Size(), nil
	} else if err == nil && info.IsDir() {
		return nil, 0, errors.Join(fmt.Errorf("%s is a folder: name a file", path), file.Close())
	}
	return file, -1, nil
}

// spool copies a stream into a temporary file that has no name.
func spool(from io.Reader) (*os.File, error) {
	file, err := os.CreateTemp("", "hydra-")
	if err != nil {
		return nil, err
	}
	err = os.Remove(file.Name())
	if err == nil {
		_, err = io.Copy(file, from)
	}
	return file, err
}

// writeOutput replaces a regular file only once the new one is whole and on disk.
func writeOutput(path string, write func(io.Writer) error) error {
	if path == standardStream {
		return write(os.Stdout)
	}
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(file), file.Close())
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return fmt.Errorf("cannot write into the folder of %s: %w", path, errors.Unwrap(err))
	}
	if info != nil {
		_ = file.Chmod(info.Mode().Perm()) // else it stays private
	}
	err = write(file)
	if err == nil {
		err = file.Sync()
	}
	err = errors.Join(err, file.Close())
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	if folder, err := os.Open(filepath.Dir(path)); err == nil {
		return errors.Join(folder.Sync(), folder.Close())
	}
	return nil
}
