package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

const (
	// standardStream names standard input or output in place of a file.
	standardStream = "-"
	// unknownSize is the size of a stream, which can be read only once.
	unknownSize = -1
)

// openInput opens a file or a stream, and returns its size.
func openInput(path string) (file *os.File, size int64, err error) {
	if path == standardStream {
		return os.Stdin, unknownSize, nil
	}
	file, err = os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	info, err := file.Stat()
	switch {
	case err == nil && info.Mode().IsRegular():
		return file, info.Size(), nil
	case err == nil && info.IsDir():
		closeErr := file.Close()
		return nil, 0, errors.Join(fmt.Errorf("%s is a folder: name a file", path), closeErr)
	}
	return file, unknownSize, nil
}

// openSeekableInput opens a file, or copies a stream into a temporary file that has no name.
func openSeekableInput(path string) (*os.File, error) {
	input, size, err := openInput(path)
	if err != nil || size != unknownSize {
		return input, err
	}
	spool, err := os.CreateTemp("", "hydra-")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(spool.Name()); err != nil {
		return nil, err
	}
	_, err = io.Copy(spool, input)
	return spool, err
}

// writeOutput writes to standard output, to a device or a pipe, or else to a regular file.
func writeOutput(path string, write func(io.Writer) error) error {
	if path == standardStream {
		return write(os.Stdout)
	}
	existing, err := os.Stat(path)
	if err == nil && !existing.Mode().IsRegular() {
		return writeInPlace(path, write)
	}
	if linked, err := filepath.EvalSymlinks(path); err == nil {
		path = linked
	}
	return replaceFile(path, existing, write)
}

func writeInPlace(path string, write func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	writeErr := write(file)
	closeErr := file.Close()
	return errors.Join(writeErr, closeErr)
}

// replaceFile gives a new file its name only once it is whole and on disk. It takes the permissions of the existing
// file, and is private if that is nil.
func replaceFile(path string, existing fs.FileInfo, write func(io.Writer) error) error {
	folder := filepath.Dir(path)
	file, err := os.CreateTemp(folder, "."+filepath.Base(path)+".*")
	if err != nil {
		return fmt.Errorf("cannot write into the folder of %s: %w", path, errors.Unwrap(err))
	}
	if existing != nil {
		_ = file.Chmod(existing.Mode().Perm()) // if this fails, the file stays private
	}
	err = writeAndClose(file, write)
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		removeErr := os.Remove(file.Name())
		return errors.Join(err, removeErr)
	}
	return maybeSyncFolder(folder)
}

func writeAndClose(file *os.File, write func(io.Writer) error) error {
	err := write(file)
	if err == nil {
		err = file.Sync()
	}
	closeErr := file.Close()
	return errors.Join(err, closeErr)
}

// maybeSyncFolder does nothing for a folder that we may write into but not read.
func maybeSyncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return nil
	}
	syncErr := folder.Sync()
	closeErr := folder.Close()
	return errors.Join(syncErr, closeErr)
}
