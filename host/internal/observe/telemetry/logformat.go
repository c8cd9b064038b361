package telemetry

import (
	"context"
	"io"
	"log/slog"
	"os"
	"slices"

	"github.com/berth/berth/internal/version"
)

// ScopeKey is the log attribute that names the part of the host that a line comes from.
const ScopeKey = "scope"

// NewLogHandler returns a handler whose every line has Dapr's fields. A line
// that names no app is put down to appID.
func NewLogHandler(out io.Writer, level slog.Level, asJSON bool, appID string) slog.Handler {
	options := &slog.HandlerOptions{Level: level, ReplaceAttr: daprLevel}
	var next slog.Handler = slog.NewTextHandler(out, options)
	if asJSON {
		next = slog.NewJSONHandler(out, options)
	}
	instance, _ := os.Hostname() // a line is still worth having without it
	return daprHandler{next, []slog.Attr{
		slog.String(AppKey, appID), slog.String(ScopeKey, "dapr.runtime"),
		slog.String("type", "log"), slog.String("instance", instance), slog.String("ver", version.Berth()),
	}}
}

func daprLevel(_ []string, attr slog.Attr) slog.Attr {
	if attr.Key != slog.LevelKey {
		return attr
	}
	level, ok := attr.Value.Any().(slog.Level)
	switch {
	case !ok:
		return attr
	case level >= slog.LevelError:
		return slog.String(attr.Key, "error")
	case level >= slog.LevelWarn:
		return slog.String(attr.Key, "warning")
	case level >= slog.LevelInfo:
		return slog.String(attr.Key, "info")
	}
	return slog.String(attr.Key, "debug")
}

// daprHandler ends each line with those of Dapr's fields that it does not have yet.
type daprHandler struct {
	slog.Handler
	missing []slog.Attr
}

func without(attrs []slog.Attr, key string) []slog.Attr {
	return slices.DeleteFunc(attrs, func(attr slog.Attr) bool { return attr.Key == key })
}

func (h daprHandler) Handle(ctx context.Context, record slog.Record) error {
	missing := slices.Clone(h.missing)
	record.Attrs(func(attr slog.Attr) bool {
		missing = without(missing, attr.Key)
		return true
	})
	record = record.Clone()
	record.AddAttrs(missing...)
	return h.Handler.Handle(ctx, record)
}

func (h daprHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	missing := slices.Clone(h.missing)
	for _, attr := range attrs {
		missing = without(missing, attr.Key)
	}
	return daprHandler{h.Handler.WithAttrs(attrs), missing}
}

func (h daprHandler) WithGroup(name string) slog.Handler {
	return h.Handler.WithAttrs(h.missing).WithGroup(name)
}
