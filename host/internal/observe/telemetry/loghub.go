package telemetry

import (
	"context"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"

	"go.opentelemetry.io/otel/trace"
)

// AppKey is the log attribute that names the app a line is about.
const AppKey = "app_id"

const (
	recentLines   = 2000 // kept for all apps together
	followerLines = 1024 // a follower that falls further behind loses lines
)

// LogLine is a log record, for those who follow an app's log.
type LogLine struct {
	Time  time.Time  `json:"time"`
	Level slog.Level `json:"level"`
	AppID string     `json:"appId,omitempty"`
	Text  string     `json:"text"`
}

// String returns the line for a terminal, which an app's text must not steer.
func (l LogLine) String() string {
	text := l.Text
	if strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && r != '\t' }) {
		text = strconv.Quote(text)
	}
	return fmt.Sprintf("%s %-5s %s", l.Time.Local().Format("15:04:05.000"), l.Level, text)
}

// JSON returns the line with the fields of a host's own JSON log. Its other attributes are part of "msg".
func (l LogLine) JSON() string {
	var out strings.Builder
	_ = NewLogHandler(&out, l.Level, true, l.AppID).Handle(context.Background(), slog.NewRecord(l.Time, l.Level, l.Text, 0)) // a Builder takes all
	return strings.TrimSuffix(out.String(), "\n")
}

// LogHub lets an app's log be followed while it also goes to the host's log.
type LogHub struct {
	mu        sync.Mutex
	recent    []LogLine
	followers map[chan LogLine]string // to app id
}

// Handler returns a handler that adds trace ids to records and passes them to both next and the hub.
func (h *LogHub) Handler(next slog.Handler) slog.Handler { return &hubHandler{hub: h, next: next} }

// Follow returns an app's recent lines, and a channel of later ones that is
// closed when ctx ends. The host's own warnings concern every app, so they come too.
func (h *LogHub) Follow(ctx context.Context, appID string) (recent []LogLine, later <-chan LogLine) {
	lines := make(chan LogLine, followerLines)
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, line := range h.recent {
		if line.AppID == appID {
			recent = append(recent, line)
		}
	}
	if h.followers == nil {
		h.followers = map[chan LogLine]string{}
	}
	h.followers[lines] = appID
	context.AfterFunc(ctx, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.followers, lines)
		close(lines)
	})
	return recent, lines
}

func (h *LogHub) publish(line LogLine) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.recent) == recentLines {
		h.recent = h.recent[1:]
	}
	h.recent = append(h.recent, line)
	for follower, appID := range h.followers {
		if appID == line.AppID || line.AppID == "" && line.Level >= slog.LevelWarn {
			select {
			case follower <- line:
			default:
			}
		}
	}
}

type hubHandler struct {
	hub   *LogHub
	next  slog.Handler
	appID string
}

func (h *hubHandler) Enabled(ctx context.Context, level slog.Level) bool {
	return h.next.Enabled(ctx, level)
}

func (h *hubHandler) Handle(ctx context.Context, record slog.Record) error {
	if span := trace.SpanContextFromContext(ctx); span.IsValid() {
		record = record.Clone()
		record.AddAttrs(slog.String("trace_id", span.TraceID().String()))
	}
	appID := h.appID
	var text strings.Builder
	text.WriteString(record.Message)
	record.Attrs(func(attr slog.Attr) bool {
		value := attr.Value.String()
		if attr.Key == AppKey {
			appID = value
			return true
		}
		if strings.ContainsAny(value, " \"\n") {
			value = strconv.Quote(value)
		}
		text.WriteString(" " + attr.Key + "=" + value)
		return true
	})
	h.hub.publish(LogLine{Time: record.Time, Level: record.Level, AppID: appID, Text: text.String()})
	return h.next.Handle(ctx, record)
}

func (h *hubHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	with := hubHandler{hub: h.hub, next: h.next.WithAttrs(attrs), appID: h.appID}
	for _, attr := range attrs {
		if attr.Key == AppKey {
			with.appID = attr.Value.String()
		}
	}
	return &with
}

func (h *hubHandler) WithGroup(name string) slog.Handler {
	return &hubHandler{hub: h.hub, next: h.next.WithGroup(name), appID: h.appID}
}
