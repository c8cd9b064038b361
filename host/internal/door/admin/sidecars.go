package admin

import (
	"context"
	"crypto/rand"
	"errors"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// A sidecar opens no admin port. It serves the same routes on a socket in its user's
// registry, which nobody else can enter, and leaves its token in a file beside that.
const (
	// SocketScheme starts the URL of a sidecar's socket.
	SocketScheme   = "unix:"
	sidecarsFolder = "admin"
)

func socketTransport(socket string) *http.Transport {
	return &http.Transport{
		DisableCompression: true, DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", socket)
		},
	}
}

// ListenAsSidecar opens a socket in a registry, and returns its client.
func ListenAsSidecar(registryDir string) (_ net.Listener, _ Client, withdraw func(), err error) {
	name, err := filepath.Abs(filepath.Join(registryDir, sidecarsFolder, strings.ToLower(rand.Text()[:12])))
	if err == nil {
		err = os.MkdirAll(filepath.Dir(name), 0o700)
	}
	if err != nil {
		return nil, Client{}, nil, err
	}
	listener, err := net.Listen("unix", name)
	if err != nil {
		return nil, Client{}, nil, err
	}
	client := Client{URL: SocketScheme + name, Token: rand.Text()}
	if withdraw, err = client.write(name + ".json"); err != nil {
		return nil, Client{}, nil, errors.Join(err, listener.Close())
	}
	return listener, client, withdraw, nil
}

// Sidecars returns a client for each sidecar in a registry, and clears away what killed ones left.
func Sidecars(registryDir string) (clients []Client) {
	dir := filepath.Join(registryDir, sidecarsFolder)
	entries, _ := os.ReadDir(dir) // without the folder there are none
	for _, entry := range entries {
		socket, isRecord := strings.CutSuffix(filepath.Join(dir, entry.Name()), ".json")
		if !isRecord {
			continue
		}
		switch conn, err := net.Dial("unix", socket); {
		case err == nil:
			conn.Close()
			if client, err := read(socket + ".json"); err == nil {
				clients = append(clients, client)
			}
		case errors.Is(err, syscall.ECONNREFUSED):
			os.Remove(socket + ".json")
			os.Remove(socket)
		}
	}
	return clients
}
