package measure

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"os"
	"path/filepath"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/node"
)

const (
	appID    = "bench"
	maxReply = 1 << 30
)

// rig is a real host with no ports, on a data directory that is thrown away.
type rig struct {
	*node.Node
	*block.Sidecar
}

// Setup is what a host is started with.
type Setup struct {
	ResourcePaths []string
	// Policies is a folder for the gatekeeper.
	Policies string
}

func startRig(ctx context.Context, scratch string, with Setup) (r rig, err error) {
	dir, err := os.Getwd()
	if err != nil {
		return r, err
	}
	r.Node, err = node.Start(ctx, node.Options{
		DataDir:  filepath.Join(scratch, "data"),
		Logger:   slog.New(slog.DiscardHandler),
		App:      appspec.Spec{ID: appID, Dir: dir, Env: os.Environ(), Defaults: true, ResourcePaths: with.ResourcePaths},
		Policies: with.Policies,
	})
	if err != nil {
		return r, err
	}
	if r.Sidecar, _, err = r.Node.Sidecar(admin.Self); err != nil {
		return r, errors.Join(err, r.Close())
	}
	return r, nil
}

// Call is a request to a handler, with the reply that it must get.
type Call struct {
	Verb, Path, Query string
	Header            http.Header
	Body              []byte
	// Reply is nil if any will do whose status is below 400.
	Reply []byte
}

// call goes through all that an invocation does but the network.
func (r rig) call(ctx context.Context, c Call) error {
	header := http.Header{}
	maps.Copy(header, c.Header) // the host adds to it
	response, err := r.Invoke.Invoke(ctx, r.Caller, appID, &app.Request{
		Method: c.Verb, Path: c.Path, Query: c.Query, Header: header, Body: app.Body{Bytes: c.Body}, Tenant: app.NamedTenant(c.Query, header),
	})
	if err != nil {
		return err
	}
	body, err := response.Body.Buffer(maxReply)
	if err == nil && response.Status >= http.StatusBadRequest {
		return app.StatusFailure(response.Status, body)
	}
	return expect(body, err, c.Reply)
}

func expect(got []byte, err error, want []byte) error {
	if err == nil && want != nil && !bytes.Equal(got, want) {
		return fmt.Errorf("the answer is %.100q, not %.100q", got, want)
	}
	return err
}

func writeFiles(dir string, files map[string][]byte) error {
	for name, content := range files {
		path := filepath.Join(dir, filepath.FromSlash(name))
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return err
		}
		if err := os.WriteFile(path, content, 0o600); err != nil {
			return err
		}
	}
	return nil
}
