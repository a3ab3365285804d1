package local

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

const (
	settingsFile = "cluster.json"
	logsDir      = "logs"
	runDir       = "run"
	tokensDir    = "tokens"

	// Only the user may read what a cluster keeps.
	privateFile = 0o600
	privateDir  = 0o700
)

// ErrNoCluster means that a folder holds no local cluster.
var ErrNoCluster = errors.New("no local cluster")

// DefaultDir returns the per-user folder.
func DefaultDir() (string, error) {
	if state := os.Getenv("XDG_STATE_HOME"); state != "" {
		return filepath.Join(state, "hydradb"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("give --dir or set HYDRA_DIR: %w", err)
	}
	return filepath.Join(home, ".local", "state", "hydradb"), nil
}

// folder is the path of a cluster's folder.
type folder string

func createFolder(dir string) (folder, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	return folder(dir), os.MkdirAll(dir, privateDir)
}

func (f folder) path(names ...string) string {
	return filepath.Join(string(f), filepath.Join(names...))
}

func (f folder) mkdir(name string) error { return os.MkdirAll(f.path(name), privateDir) }

// lock keeps other commands from starting or stopping the folder's processes until unlock is called.
func (f folder) lock() (unlock func(), err error) {
	dir, err := os.Open(string(f))
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		_ = dir.Close()
		return nil, fmt.Errorf("another `hydractl cluster` command is at work in %s: wait for it to end: %w", f, err)
	}
	return func() { _ = dir.Close() }, nil
}

func (f folder) readSettings() (Settings, error) {
	path := f.path(settingsFile)
	settings, err := readSettingsFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Settings{}, fmt.Errorf("%w in %s: start one with `hydractl cluster up`, "+
			"or name another with --dir or --addr", ErrNoCluster, f)
	}
	if err != nil {
		return Settings{}, fmt.Errorf("read %s: %w", path, err)
	}
	return settings, nil
}

func readSettingsFile(path string) (s Settings, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return s, err
	}
	if err := json.Unmarshal(data, &s); err != nil {
		return s, err
	}
	if s.Nodes < 1 || s.Nodes > maxNodes || s.ZooKeepers < 1 || s.ZooKeepers > maxZooKeepers {
		return s, errors.New("these are not the settings of a cluster")
	}
	return s, nil
}

func (f folder) saveSettings(settings *Settings) error {
	data, err := json.MarshalIndent(settings, "", "  ")
	if err != nil {
		return err
	}
	return writeAtomically(f.path(settingsFile), append(data, '\n'))
}

func writeAtomically(path string, data []byte) error {
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, privateFile)
	if err != nil {
		return err
	}
	_, writeErr := file.Write(data)
	syncErr := file.Sync()
	closeErr := file.Close()
	if err := errors.Join(writeErr, syncErr, closeErr); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
