package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/berth/berth/host/internal/cluster/peer"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/node/catalog"
	"github.com/berth/berth/host/internal/node/listen"
)

// Admin returns a client for the admin routes, which is zero if they are not served.
func (n *Node) Admin() admin.Client { return n.admin }

func (n *Node) serveAdmin() error {
	if n.options.Sidecar {
		if err := n.serveAdminSocket(); err != nil {
			n.logger.Warn("the berth command will not reach this sidecar", "error", err)
		}
		return nil
	}
	if n.options.AdminAddress == "" {
		return nil
	}
	listener, err := net.Listen("tcp", n.options.AdminAddress)
	if err != nil {
		return listen.PortError("the admin API", err)
	}
	n.admin = admin.Client{URL: "http://" + listen.Reachable(listener.Addr()), Token: cmp.Or(n.options.AdminToken, rand.Text())}
	n.serveAdminOn(listener)
	if err := catalog.MakeDataDir(n.options.DataDir); err != nil {
		return err
	}
	return n.publishAdmin()
}

func (n *Node) serveAdminSocket() error {
	dir := cmp.Or(n.options.RegistryDir, peer.DefaultRegistryDir())
	if _, err := peer.OpenRegistry(dir); err != nil { // which makes sure that it is private
		return err
	}
	listener, client, withdraw, err := admin.ListenAsSidecar(dir)
	if err != nil {
		return err
	}
	n.admin = client
	n.serveAdminOn(listener)
	n.withdrawLast(withdraw)
	// A sidecar makes no data directory for this, and leaves one to the host that answers for it.
	if _, err := os.Stat(n.options.DataDir); err != nil || answersFor(n.options.DataDir) {
		return nil //nolint:nilerr // the registry is enough
	}
	return n.publishAdmin()
}

func answersFor(dataDir string) bool {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	other, err := admin.Find(dataDir)
	return err == nil && !errors.Is(other.Call(ctx, http.MethodGet, "/apps", nil, nil), admin.ErrNoHost)
}

func (n *Node) serveAdminOn(listener net.Listener) {
	server := listen.HTTP(admin.New(n, n.admin.Token), 0, n.logger, listener)
	n.cleanup = append(n.cleanup, func() error {
		// Replies on their way get a moment. Streams that follow logs never end by themselves.
		ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
		defer cancel()
		server.Stop(ctx)
		return nil
	})
}

func (n *Node) publishAdmin() error {
	withdraw, err := n.admin.Publish(n.options.DataDir)
	if err == nil {
		n.withdrawLast(withdraw)
	}
	return err
}

// withdrawLast has a file go last of all, so that whoever sees it gone knows that the data directory is free.
func (n *Node) withdrawLast(withdraw func()) {
	n.cleanup = slices.Insert(n.cleanup, 0, func() error { withdraw(); return nil })
}
