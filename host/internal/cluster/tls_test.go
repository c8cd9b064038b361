package cluster

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/proto/spiffe/workload"
	"google.golang.org/grpc"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/memory"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/cluster/identity"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/internal/testenv"
)

var (
	quiet = slog.New(slog.DiscardHandler)
	shop  = App{ID: "shop", Namespace: "default", TrustDomain: "example.org", Ready: true}
	web   = App{ID: "web", Namespace: "default", TrustDomain: "example.org", Ready: true}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newAuthority(t *testing.T) (identity.Folder, identity.Source) {
	folder := identity.Folder(t.TempDir())
	if err := folder.Init(); err != nil {
		t.Fatal(err)
	}
	source := must(folder.Open(time.Hour, quiet))
	t.Cleanup(source.Close)
	return folder, source
}

func newBackend(t *testing.T) components.Backend {
	db := must(memory.Open(nil))
	t.Cleanup(func() { db.Close() })
	return db
}

// mirror answers with the caller, as the host has established it.
type mirror struct{}

func (mirror) Accept(_ context.Context, _ scope.Identity, request *app.Request) (*app.Response, error) {
	name := identity.Name{Identity: request.Caller, TrustDomain: request.TrustDomain}
	return &app.Response{Status: http.StatusOK, Body: app.Body{Bytes: []byte(name.String())}}, nil
}

func join(t *testing.T, backend components.Backend, source identity.Source, apps ...App) *Cluster {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	c := New(Options{
		Backend: backend, Identity: source, Address: listener.Addr().String(), Lease: time.Minute,
		Apps: func() []App { return apps }, Invoke: mirror{}, Logger: quiet,
	})
	server := &http.Server{ErrorLog: log.New(io.Discard, "", 0)}
	c.Secure(server)
	go func() { _ = server.Serve(tls.NewListener(listener, server.TLSConfig)) }() // it ends by being closed
	t.Cleanup(func() { server.Close(); c.Leave() })
	if err := c.Join(t.Context()); err != nil {
		t.Fatal(err)
	}
	return c
}

// callShop returns the reply, or what went wrong.
func callShop(t *testing.T, from *Cluster, as App) string {
	response, err := from.Invoke(t.Context(), shop.name().Identity, &app.Request{
		Method: http.MethodGet, Path: "/", Header: http.Header{}, Caller: as.name().Identity, TrustDomain: as.TrustDomain,
	})
	if err != nil {
		return err.Error()
	}
	return string(response.Body.Bytes)
}

func wantText(t *testing.T, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("got %q, want %q in it", got, want)
	}
}

// showing is a host that trusts as it should, but shows certificates from elsewhere.
type showing struct {
	identity.Source
	certificate *tls.Certificate
}

func (s showing) Certificate(identity.Name) (*tls.Certificate, error) { return s.certificate, nil }

func TestTheCertificateAloneSaysWhoCalls(t *testing.T) {
	_, ours := newAuthority(t)
	_, theirs := newAuthority(t)
	backend := newBackend(t)
	callee := join(t, backend, ours, shop)
	wantText(t, callShop(t, join(t, backend, ours), web), "spiffe://example.org/ns/default/web")

	admin := App{ID: "admin", Namespace: "system", TrustDomain: "public"}
	wantText(t, callShop(t, join(t, backend, showing{ours, must(ours.Certificate(web.name()))}), admin), "spiffe://example.org/ns/default/web")

	// The refusal comes after the caller's side of the handshake, so its wording varies.
	if got := callShop(t, join(t, backend, showing{ours, must(theirs.Certificate(web.name()))}), web); strings.HasPrefix(got, "spiffe://") {
		t.Errorf("another authority's certificate was taken as %s", got)
	}
	anonymous := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true, ServerName: serverName(shop.name().Identity)}}}
	if response, err := anonymous.Get("https://" + callee.options.Address); err == nil {
		response.Body.Close()
		t.Errorf("a caller with no certificate got %s", response.Status)
	}
}

func TestCallerChecksWhoAnswers(t *testing.T) {
	_, ours := newAuthority(t)
	_, theirs := newAuthority(t)
	for want, shown := range map[string]*tls.Certificate{
		"unknown authority": must(theirs.Certificate(shop.name())),
		"its certificate is for spiffe://example.org/ns/default/web": must(ours.Certificate(web.name())),
	} {
		backend := newBackend(t)
		join(t, backend, showing{ours, shown}, shop)
		wantText(t, callShop(t, join(t, backend, ours), web), want)
	}
}

func TestRetiredRootEndsOpenConnections(t *testing.T) {
	folder, source := newAuthority(t)
	backend, stale := newBackend(t), t.TempDir()
	old := must(source.Certificate(web.name()))
	if err := errors.Join(folder.AddRoot(), os.CopyFS(stale, os.DirFS(string(folder)))); err != nil {
		t.Fatal(err)
	}
	laggard := must(identity.Folder(stale).Open(time.Hour, quiet))
	defer laggard.Close()
	testenv.Eventually(t, "the new root is trusted", func() bool { return len(source.Trust().Roots) == 2 })
	join(t, backend, source, shop)
	caller := join(t, backend, showing{laggard, old})
	wantText(t, callShop(t, caller, web), "spiffe://example.org/ns/default/web")

	if err := errors.Join(folder.Switch(), folder.Retire()); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the old root is dropped", func() bool { return len(source.Trust().Roots) == 1 })
	wantText(t, callShop(t, caller, web), "no longer accepted")
}

// agent is a Workload API that passes on what the test gives it.
type agent struct {
	workload.UnimplementedSpiffeWorkloadAPIServer
	updates chan *workload.X509SVIDResponse
}

func (a agent) FetchX509SVID(_ *workload.X509SVIDRequest, stream grpc.ServerStreamingServer[workload.X509SVIDResponse]) error {
	for {
		select {
		case update := <-a.updates:
			if err := stream.Send(update); err != nil {
				return err
			}
		case <-stream.Context().Done():
			return nil
		}
	}
}

func TestCertificatesFromAWorkloadAPI(t *testing.T) {
	folder, signer := newAuthority(t)
	root, _ := pem.Decode(must(os.ReadFile(filepath.Join(string(folder), "roots.pem"))))
	a := agent{updates: make(chan *workload.X509SVIDResponse, 1)}
	offer := func(apps ...App) {
		update := new(workload.X509SVIDResponse)
		for _, app := range apps {
			certificate := must(signer.Certificate(app.name()))
			update.Svids = append(update.Svids, &workload.X509SVID{
				SpiffeId: app.name().String(), X509Svid: certificate.Certificate[0], Bundle: root.Bytes,
				X509SvidKey: must(x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)),
			})
		}
		a.updates <- update
	}
	listener, server := must(net.Listen("tcp", "127.0.0.1:0")), grpc.NewServer()
	workload.RegisterSpiffeWorkloadAPIServer(server, a)
	go func() { _ = server.Serve(listener) }() // it ends by being stopped
	defer server.Stop()

	offer(shop)
	source := must(identity.OpenWorkloadAPI(t.Context(), "tcp://"+listener.Addr().String(), quiet))
	defer source.Close()
	backend := newBackend(t)
	join(t, backend, source, shop)
	caller := join(t, backend, source)
	wantText(t, callShop(t, caller, web), "no certificate for spiffe://example.org/ns/default/web")

	offer(shop, web)
	testenv.Eventually(t, "the new certificate is used", func() bool { return callShop(t, caller, web) == web.name().String() })
}
