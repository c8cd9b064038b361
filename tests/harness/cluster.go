package harness

import (
	"io"
	"net"
	"os/exec"
	"slices"
	"sync"
	"testing"

	"github.com/berth/berth/internal/testenv"
)

// Authority runs berth ca init, and returns the folder.
func Authority(t testing.TB) string {
	t.Helper()
	dir := t.TempDir()
	if output, err := exec.Command(Berth(t), "ca", "init", "--out", dir).CombinedOutput(); err != nil {
		t.Fatalf("berth ca init: %v\n%s", err, output)
	}
	return dir
}

// Cluster is what the hosts of one cluster are started with.
type Cluster struct {
	URL, CADir string
	Flags      []string

	t testing.TB
}

// NewCluster makes an authority for hosts on the Redis at a URL. The flags are for every host.
func NewCluster(t testing.TB, url string, flags ...string) Cluster {
	return Cluster{URL: url, CADir: Authority(t), Flags: flags, t: t}
}

// Args returns a host's arguments, with those that join it to the cluster after them.
func (c Cluster) Args(args ...string) []string {
	return slices.Concat(args, []string{"--cluster", c.URL, "--ca-dir", c.CADir}, c.Flags)
}

// Serve is [Serve] for a host of the cluster.
func (c Cluster) Serve(args ...string) *Host {
	c.t.Helper()
	return Serve(c.t, c.Args(args...)...)
}

// Sidecar is [Sidecar] for a host of the cluster.
func (c Cluster) Sidecar(args ...string) *Host {
	c.t.Helper()
	return Sidecar(c.t, c.Args(args...)...)
}

// Cable is a loopback proxy that a test can cut.
type Cable struct {
	Addr string

	mu    sync.Mutex
	isCut bool
	conns []net.Conn
}

// NewCable passes connections on to a loopback address until the test ends.
func NewCable(t testing.TB, to string) *Cable {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	c := &Cable{Addr: listener.Addr().String()}
	t.Cleanup(func() {
		listener.Close()
		c.Mend()
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", to)
			if err != nil {
				near.Close()
				continue
			}
			c.mu.Lock()
			c.conns = append(c.conns, near, far)
			c.mu.Unlock()
			go c.carry(near, far)
			go c.carry(far, near)
		}
	}()
	return c
}

func (c *Cable) carry(to io.WriteCloser, from io.Reader) {
	defer to.Close()
	for buffer := make([]byte, 32<<10); ; {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		c.mu.Lock()
		isCut := c.isCut
		c.mu.Unlock()
		if !isCut {
			_, _ = to.Write(buffer[:n]) // the other direction finds a broken connection
		}
	}
}

// Cut drops all that is sent, and tells neither end.
func (c *Cable) Cut() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.isCut = true
}

// Mend breaks the connections that there are, and lets new ones through.
func (c *Cable) Mend() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range c.conns {
		conn.Close()
	}
	c.isCut, c.conns = false, nil
}

// NewRedisCluster is [NewCluster] on a new Redis.
func NewRedisCluster(t *testing.T, flags ...string) Cluster {
	return NewCluster(t, "redis://"+testenv.Redis(t).Addr, flags...)
}
