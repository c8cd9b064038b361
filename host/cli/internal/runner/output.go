package runner

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/berth/berth/host/internal/observe/telemetry"
)

// maxLine is where a line that never ends is broken.
const maxLine = 64 << 10

// Destination is where output goes, in the words of Dapr's run file.
type Destination string

// The destinations. Files go to .dapr/logs in the app's folder.
const (
	Console        Destination = "console"
	File           Destination = "file"
	FileAndConsole Destination = "fileAndConsole"
)

// console keeps the lines of several apps whole.
type console struct {
	mu     sync.Mutex
	out    io.Writer
	asJSON bool
}

func (c *console) write(line string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	fmt.Fprintln(c.out, line)
}

// say tells what has become of an app.
func (c *console) say(appID, format string, args ...any) {
	text := appID + " " + fmt.Sprintf(format, args...)
	if c.asJSON {
		c.write(telemetry.LogLine{Time: time.Now(), AppID: appID, Text: text}.JSON())
	} else {
		c.write("== BERTH == " + text)
	}
}

// lineWriter sends one source's lines to their destination.
type lineWriter struct {
	console   *console
	prefix    string
	onConsole bool
	file      *os.File // may be nil
	partial   []byte
}

func (r *run) openLogs(app App) (appLog, hostLog *lineWriter, err error) {
	open := func(source, fileName string, to Destination) (*lineWriter, error) {
		w := &lineWriter{console: &r.console, prefix: "== " + source + " - " + app.Spec.ID + " == ", onConsole: to != File}
		if to == Console {
			return w, nil
		}
		dir := filepath.Join(app.Spec.Dir, ".dapr", "logs")
		err := os.MkdirAll(dir, 0o750)
		if err == nil {
			w.file, err = os.Create(filepath.Join(dir, app.Spec.ID+"_"+fileName+"_"+time.Now().Format("20060102150405")+".log"))
		}
		return w, err
	}
	if appLog, err = open("APP", "app", app.AppLog); err != nil {
		return nil, nil, err
	}
	if hostLog, err = open("BERTH", "daprd", app.HostLog); err != nil {
		appLog.close()
	}
	return appLog, hostLog, err
}

func (app *running) closeLogs() {
	app.appLog.close()
	app.hostLog.close()
}

func (w *lineWriter) Write(output []byte) (int, error) {
	for piece := range bytes.Lines(output) {
		if w.partial = append(w.partial, piece...); piece[len(piece)-1] == '\n' || len(w.partial) >= maxLine {
			w.flush()
		}
	}
	return len(output), nil
}

func (w *lineWriter) flush() {
	if len(w.partial) > 0 {
		w.line(w.prefix+string(bytes.TrimRight(w.partial, "\r\n")), false)
		w.partial = w.partial[:0]
	}
}

// record writes a line of the host's log. JSON has no prefix, so that it can be parsed.
func (w *lineWriter) record(line telemetry.LogLine, urgent bool) {
	if w.console.asJSON {
		w.line(line.JSON(), urgent)
	} else {
		w.line(w.prefix+line.String(), urgent)
	}
}

// line writes a line, and shows an urgent one whatever the destination.
func (w *lineWriter) line(text string, urgent bool) {
	if w.onConsole || urgent {
		w.console.write(text)
	}
	if w.file != nil {
		fmt.Fprintln(w.file, text)
	}
}

func (w *lineWriter) close() {
	w.flush()
	if w.file != nil {
		w.file.Close()
	}
}

// path returns that of the log's file, or "" if it has none.
func (w *lineWriter) path() string {
	if w.file == nil {
		return ""
	}
	return w.file.Name()
}
