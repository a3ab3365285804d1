package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"os/signal"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/verify/drill"
)

// followDrillClock lets a drill step the node's wall clock, if the environment names a file for that. The drill
// writes an offset into the file, and sends a signal.
func followDrillClock(ctx context.Context, log *zap.Logger) {
	path := os.Getenv(drill.ClockVariable)
	if path == "" {
		return
	}
	log = log.With(zap.String("file", path))
	log.Warn("a drill may step this node's wall clock, since $" + drill.ClockVariable + " is set")
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, drill.ClockSignal)
	applyDrillClock(path, log)
	go func() {
		defer signal.Stop(signals)
		for {
			select {
			case <-signals:
				applyDrillClock(path, log)
			case <-ctx.Done():
				return
			}
		}
	}()
}

func applyDrillClock(path string, log *zap.Logger) {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return
	}
	var offset time.Duration
	if err == nil {
		offset, err = time.ParseDuration(strings.TrimSpace(string(text)))
	}
	if err != nil {
		log.Error("the wall clock stays as it is: the file must hold a duration, such as -24h", zap.Error(err))
		return
	}
	clock.SetWallOffset(offset)
	log.Warn("a drill has stepped the wall clock", zap.Duration("offset", offset))
}
