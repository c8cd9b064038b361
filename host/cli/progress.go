package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"sync"
	"time"
)

func isTerminal(stream io.Writer) bool {
	file, ok := stream.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0 && !isNullDevice(info)
}

func isNullDevice(info os.FileInfo) bool {
	null, err := os.Stat(os.DevNull)
	return err == nil && os.SameFile(info, null)
}

// statusLine reports on work that takes a while: in place on a terminal, and
// otherwise as an occasional line. Quick work shows nothing.
type statusLine struct {
	out      io.Writer
	terminal bool

	mu    sync.Mutex
	next  time.Time
	drawn bool
}

func newStatusLine(out io.Writer) *statusLine {
	return &statusLine{out: out, terminal: isTerminal(out), next: time.Now().Add(500 * time.Millisecond)}
}

func (s *statusLine) show(text func() string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch now := time.Now(); {
	case now.Before(s.next):
	case s.terminal:
		fmt.Fprintf(s.out, "\r%s\x1b[K", text())
		s.next, s.drawn = now.Add(100*time.Millisecond), true
	default:
		fmt.Fprintln(s.out, text())
		s.next = now.Add(5 * time.Second)
	}
}

// end clears the line for other output.
func (s *statusLine) end() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.drawn {
		fmt.Fprint(s.out, "\r\x1b[K")
		s.drawn = false
	}
}

// progressReader shows how much has been read, and stops when its context ends.
type progressReader struct {
	io.Reader
	ctx         context.Context
	status      *statusLine
	read, total int64 // total is 0 if it is not known
}

func (p *progressReader) Read(b []byte) (int, error) {
	if err := p.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := p.Reader.Read(b)
	p.read += int64(n)
	p.status.show(func() string {
		if p.total == 0 {
			return fmt.Sprintf("%d MiB", p.read>>20)
		}
		return fmt.Sprintf("%d of %d MiB (%d%%)", p.read>>20, p.total>>20, 100*p.read/p.total)
	})
	return n, err
}
