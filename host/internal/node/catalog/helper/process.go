package helper

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"time"
)

const (
	// A helper that has ended is started again after a pause, which doubles for as long as it keeps ending early.
	firstPause, longestPause = 50 * time.Millisecond, 5 * time.Second
	// stopWait is how long one has to close its components before it is killed.
	stopWait = 5 * time.Second
	// maxLine is the most of its output that goes into one line of the log.
	maxLine = 16 << 10
)

// Launch describes a helper's process.
type Launch struct {
	Type    Type
	Version string
	// Dir and Env are an app's, since components read relative paths and credentials there.
	Dir    string
	Env    []string
	Logger *slog.Logger
}

// Process is a helper that serves one type. It is started again whenever it ends, until it is closed.
type Process struct {
	// Socket is in a folder that only this user can enter.
	Socket string

	launch  Launch
	path    string
	stop    context.CancelFunc
	stopped chan struct{}
}

// Start returns once the helper listens.
func Start(ctx context.Context, launch Launch) (*Process, error) {
	path, err := Find(launch.Type)
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "berth-helper")
	if err != nil {
		return nil, err
	}
	life, stop := context.WithCancel(context.Background())
	p := &Process{Socket: filepath.Join(dir, "socket"), launch: launch, path: path, stop: stop, stopped: make(chan struct{})}
	ended := make(chan error, 1)
	go p.supervise(life, ended)
	for {
		if conn, err := net.Dial("unix", p.Socket); err == nil {
			return p, conn.Close()
		}
		select {
		case <-time.After(5 * time.Millisecond):
			continue
		case err = <-ended:
		case <-ctx.Done():
			err = ctx.Err()
		}
		p.Close()
		return nil, fmt.Errorf("the helper %s did not start: %w", path, err)
	}
}

// supervise reports on ended when the helper first ends.
func (p *Process) supervise(life context.Context, ended chan<- error) {
	defer close(p.stopped)
	defer os.RemoveAll(filepath.Dir(p.Socket))
	for pause := firstPause; life.Err() == nil; pause = min(2*pause, longestPause) {
		started := time.Now()
		err := cmp.Or(p.run(life), errors.New("it exited"))
		if life.Err() != nil {
			return
		}
		select {
		case ended <- err:
		default:
		}
		if time.Since(started) > longestPause {
			pause = firstPause
		}
		p.launch.Logger.Error("a helper has ended, and is started again", "error", err)
		select {
		case <-time.After(pause):
		case <-life.Done():
		}
	}
}

func (p *Process) run(life context.Context) error {
	if err := os.Remove(p.Socket); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	cmd := exec.CommandContext(life, p.path, p.launch.Type.Name(), p.launch.Version, p.Socket)
	cmd.Dir, cmd.Env = p.launch.Dir, append([]string{}, p.launch.Env...)
	// The helper ends when this closes, which it also does if the host is killed.
	lifeline, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	cmd.Cancel, cmd.WaitDelay = lifeline.Close, stopWait
	output, written := io.Pipe()
	cmd.Stdout, cmd.Stderr = written, written
	var relaying sync.WaitGroup
	relaying.Go(func() { p.relay(output) })
	defer relaying.Wait()
	defer written.Close()
	if err := cmd.Start(); err != nil {
		return err
	}
	p.launch.Logger.Info("started a helper", "pid", cmd.Process.Pid)
	return cmd.Wait()
}

var levels = map[string]slog.Level{"debug": slog.LevelDebug, "info": slog.LevelInfo, "error": slog.LevelError, "fatal": slog.LevelError}

// relay puts the helper's output in the host's log.
func (p *Process) relay(output io.Reader) {
	for lines := bufio.NewReaderSize(output, maxLine); ; {
		line, _, err := lines.ReadLine()
		if err != nil {
			return
		}
		var entry struct{ Level, Msg string }
		if json.Unmarshal(line, &entry) != nil || entry.Msg == "" {
			entry.Msg = string(line)
		}
		level, known := levels[entry.Level]
		if !known {
			level = slog.LevelWarn
		}
		p.launch.Logger.Log(context.Background(), level, entry.Msg)
	}
}

// Close stops the helper, and waits until it has gone.
func (p *Process) Close() error {
	p.stop()
	<-p.stopped
	return nil
}
