package runner

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	joinPatience = 30 * time.Second
	joinPoll     = 20 * time.Millisecond
)

// attachment is a hold on an app's seat. The seat lasts as long as the stream.
type attachment struct {
	client admin.Client
	path   string
	ports  appspec.Ports
	stream io.Closer
	events *json.Decoder
}

// hostProcess is a host that this runner started. It is a process of its own,
// because it must outlive the runner if others have joined it.
type hostProcess struct {
	exited chan struct{}
	output *os.File
	err    error
}

// attach seats an app on the data directory's host, starting one if none is running.
func (r *run) attach(ctx context.Context, spec appspec.Spec) (*attachment, error) {
	for deadline := time.Now().Add(joinPatience); ; {
		a, err := r.tryAttach(ctx, spec)
		// A host that is on its way out turns apps away, or cuts them off.
		leaving := fault.KindOf(err).HTTP == http.StatusServiceUnavailable || errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET)
		if !errors.Is(err, admin.ErrNoHost) && !leaving || time.Now().After(deadline) {
			return a, err
		}
		if err := r.ensureHost(); err != nil {
			return nil, err
		}
		select {
		case <-time.After(joinPoll):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (r *run) tryAttach(ctx context.Context, spec appspec.Spec) (*attachment, error) {
	client, err := admin.Find(r.DataDir)
	if err != nil {
		return nil, err
	}
	body, err := json.Marshal(admin.AttachRequest{Spec: spec, Gatekeeper: r.Gatekeeper})
	if err != nil {
		return nil, err
	}
	// A signal must not end the stream: the app needs its API while it stops.
	stream, err := client.Open(context.WithoutCancel(ctx), http.MethodPost, "/attachments", nil, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	a := &attachment{client: client, stream: stream, events: json.NewDecoder(stream)}
	var first admin.AttachEvent
	if err := a.events.Decode(&first); err != nil {
		stream.Close()
		return nil, err
	}
	a.path, a.ports = "/attachments/"+first.ID, *first.Ports
	return a, nil
}

// ensureHost starts a host, unless the one that it started is still there.
// It fails if that one failed, for any reason but another's having the directory.
func (r *run) ensureHost() error {
	if r.host != nil {
		select {
		case <-r.host.exited:
		default:
			return nil
		}
		if said := r.host.said(); r.host.err != nil && !strings.Contains(said, "already in use") {
			return fmt.Errorf("the host did not start: %s", said)
		}
		r.host.forget()
	}

	self, err := os.Executable()
	if err != nil {
		return err
	}
	output, err := os.CreateTemp("", "berth-host")
	if err != nil {
		return err
	}
	cmd := exec.Command(self, append([]string{
		"serve", "--for-run", "--admin-port", "0", "--data-dir", r.DataDir,
		"--policies", r.Gatekeeper.Policies, "--audit-log", r.Gatekeeper.AuditLog,
	}, r.HostArgs...)...)
	cmd.Stderr, cmd.Env = output, append(os.Environ(), r.HostEnv...)
	detach(cmd)
	host := &hostProcess{exited: make(chan struct{}), output: output}
	if err := cmd.Start(); err != nil {
		host.forget()
		return err
	}
	r.host = host
	go func() {
		host.err = cmd.Wait()
		close(host.exited)
	}()
	return nil
}

func (h *hostProcess) said() string {
	text, _ := os.ReadFile(h.output.Name()) // if it is unreadable, there is nothing to quote
	return strings.TrimSpace(strings.TrimPrefix(string(text), "berth: "))
}

func (h *hostProcess) forget() {
	h.output.Close()
	os.Remove(h.output.Name())
}

// The next two ignore errors: a host that has gone has done what they ask.

func (a *attachment) quiesce() {
	_ = a.client.Call(context.Background(), http.MethodPost, a.path+"/quiesce", nil, nil)
}

// detach reports whether the host is stopping, now that this app has left.
func (a *attachment) detach() (hostStops bool) {
	var reply admin.Detached
	_ = a.client.Call(context.Background(), http.MethodDelete, a.path, nil, &reply)
	a.stream.Close()
	return reply.HostStops
}

// awaitHostGone waits for a stopping host to free its data directory, which it says last.
func (r *run) awaitHostGone(stopping admin.Client) {
	for deadline := time.Now().Add(joinPatience); time.Now().Before(deadline); time.Sleep(joinPoll) {
		if current, err := admin.Find(r.DataDir); err != nil || current != stopping {
			return
		}
	}
}
