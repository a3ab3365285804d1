package main

import (
	"os"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/hydradb/hydradb/internal/sys/files"
)

func logLevelFlag(flags *pflag.FlagSet, level *string) {
	flags.StringVar(level, "log-level", "info", "least severe level to log: debug, info, warn or error")
}

// newLogger returns a server's logger, which writes to standard error: as JSON with --json, and else as text.
func newLogger(cmd *cobra.Command, level string) (_ *zap.Logger, err error) {
	config := zap.NewProductionConfig()
	config.Level, err = zap.ParseAtomicLevel(level)
	if err != nil {
		return nil, usageError(cmd, err)
	}
	if asJSON, _ := cmd.Flags().GetBool("json"); !asJSON {
		config.Encoding = "console"
	}
	config.EncoderConfig.EncodeTime = zapcore.ISO8601TimeEncoder
	config.EncoderConfig.EncodeDuration = zapcore.StringDurationEncoder
	config.DisableCaller = true
	config.DisableStacktrace = true
	return config.Build(zap.WrapCore(func(zapcore.Core) zapcore.Core { return nonBlockingCore(&config) }))
}

// nonBlockingCore is the core that a configuration describes, but for its sink, which never makes a caller wait. A
// standard error that nobody reads would otherwise stop the workers.
func nonBlockingCore(config *zap.Config) zapcore.Core {
	encoder := zapcore.NewConsoleEncoder(config.EncoderConfig)
	if config.Encoding == "json" {
		encoder = zapcore.NewJSONEncoder(config.EncoderConfig)
	}
	// The sink has warnings of its own, which should look like all other lines.
	encodeWarning := func(text string) []byte {
		entry := zapcore.Entry{Level: zapcore.WarnLevel, Time: time.Now(), Message: text}
		line, err := encoder.EncodeEntry(entry, nil)
		if err != nil {
			return []byte(text + "\n")
		}
		return line.Bytes()
	}
	sink := files.NewLogSink(os.Stderr, encodeWarning)
	core := zapcore.NewCore(encoder, zapcore.AddSync(sink), config.Level)
	return zapcore.NewSamplerWithOptions(core, time.Second, config.Sampling.Initial, config.Sampling.Thereafter)
}
