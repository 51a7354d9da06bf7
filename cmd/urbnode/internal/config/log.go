package config

import (
	"io"
	"log/slog"

	"github.com/spf13/pflag"
)

type logFormat string

const (
	textLog logFormat = "text"
	jsonLog logFormat = "json"
)

func (f logFormat) String() string { return string(f) }

// Log is how a command logs.
type Log struct {
	format logFormat
	level  slog.Level
}

// AddFlags declares --log-format and --log-level, the latter with this default.
func (l *Log) AddFlags(flags *pflag.FlagSet, level slog.Level) {
	l.format, l.level = textLog, level
	flags.Var(oneOf(&l.format, textLog, jsonLog), "log-format", "the form of log lines")
	flags.Var(oneOf(&l.level, slog.LevelDebug, slog.LevelInfo, slog.LevelWarn, slog.LevelError), "log-level", "the least that is logged")
}

// Logger returns a logger that writes to w.
func (l *Log) Logger(w io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: l.level}
	if l.format == jsonLog {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}
