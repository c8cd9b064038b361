package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/cluster/identity"
	"github.com/berth/berth/host/internal/cluster/peer"
)

const (
	// DefaultLease is how long a silent host keeps its place.
	DefaultLease = 5 * time.Second
	// MinLease leaves time for a few round trips between renewals.
	MinLease = 500 * time.Millisecond
	// MaxHosts is the most that a cluster may have.
	MaxHosts = 1000

	beatsPerLease = 5
)

// Options describe this host's part in a cluster.
type Options struct {
	Backend  components.Backend
	Identity identity.Source
	// Address is where other hosts reach this one.
	Address string
	Lease   time.Duration
	// Apps lists those that take calls here, in a steady order.
	Apps func() []App
	// Invoke, Actors and Public take the calls that come to this host.
	Invoke, Actors, Public peer.Acceptor
	Logger                 *slog.Logger
}

// Cluster is one host's membership.
type Cluster struct {
	options Options
	id      string
	started time.Time

	session  atomic.Pointer[session]
	draining atomic.Bool
	changed  chan struct{}

	// publishing orders this host's writes of its lease and description.
	publishing sync.Mutex
	published  []byte

	view       atomic.Pointer[view]
	refreshing singleflight.Group

	whereabouts *lru.Cache[Actor, holder]
	releases    releases

	// open ends when the host leaves. background holds the goroutines that run until then.
	open       context.Context
	close      context.CancelFunc
	background sync.WaitGroup
}

// New returns a cluster that this host has yet to join.
func New(options Options) *Cluster {
	c := &Cluster{options: options, id: strings.ToLower(rand.Text()[:10]), started: time.Now().UTC(), changed: make(chan struct{}, 1)}
	c.whereabouts, _ = lru.New[Actor, holder](maxWhereabouts) // only a size below one fails
	c.releases.added = make(chan struct{}, 1)
	c.open, c.close = context.WithCancel(context.Background())
	c.view.Store(new(view))
	return c
}

// Lease returns how long a silent host keeps its place.
func (c *Cluster) Lease() time.Duration { return c.options.Lease }

// Beat returns how often a host renews its lease and looks for changes.
func (c *Cluster) Beat() time.Duration { return c.options.Lease / beatsPerLease }

// Join takes a lease and keeps it until Leave.
func (c *Cluster) Join(ctx context.Context) error {
	if err := checkImported(ctx, c.options.Backend); err != nil {
		return err
	}
	if err := c.checkFit(ctx); err != nil {
		return err
	}
	if _, err := c.renew(ctx); err != nil {
		return err
	}
	c.background.Go(c.keepBeating)
	c.background.Go(c.keepReleasing)
	return c.refresh(ctx)
}

// checkFit keeps out a host that no other would talk to, but which could still claim their work.
func (c *Cluster) checkFit(ctx context.Context) error {
	status, err := c.Status(ctx)
	if err != nil {
		return err
	}
	live := slices.DeleteFunc(status.Hosts, func(h HostStatus) bool { return h.LeaseLeft <= 0 })
	sharesRoot := func(h HostStatus) bool {
		return slices.ContainsFunc(c.options.Identity.Trust().Roots, func(root string) bool { return slices.Contains(h.Roots, root) })
	}
	switch {
	case len(live) >= MaxHosts:
		return errors.New("the cluster has as many hosts as it may")
	case len(live) > 0 && !slices.ContainsFunc(live, sharesRoot):
		return errors.New("the cluster's hosts trust another authority than this one does; give every host the same --ca-dir or Workload API")
	}
	machine, _ := os.Hostname() // without one, the warning is only given more readily
	if own, err := netip.ParseAddrPort(c.options.Address); err == nil && own.Addr().IsLoopback() &&
		slices.ContainsFunc(live, func(h HostStatus) bool { return h.Machine != machine }) {
		c.options.Logger.Warn("this host listens on loopback, where the hosts on other machines cannot reach it; set --cluster-listen")
	}
	return nil
}

// Changed has the host's apps listed again, soon.
func (c *Cluster) Changed() { signal(c.changed) }

func signal(to chan struct{}) {
	select {
	case to <- struct{}{}:
	default:
	}
}

// Withdraw asks other hosts to send their calls elsewhere. The channel that it
// returns is ready once they have had time to notice.
func (c *Cluster) Withdraw() (noticed <-chan time.Time) {
	c.draining.Store(true)
	ctx, cancel := context.WithTimeout(c.open, c.Beat())
	defer cancel()
	if c.Publish(ctx) != nil || len(c.view.Load().hosts) < 2 {
		return time.After(0)
	}
	return time.After(c.Beat() * 3 / 2)
}

// Leave gives up the lease, and with it every actor.
func (c *Cluster) Leave() {
	c.close()
	c.background.Wait()
	if s := c.session.Load(); s != nil {
		ctx, cancel := context.WithTimeout(context.Background(), c.options.Lease)
		defer cancel()
		if err := c.remove(ctx, c.id, s.id); err != nil && !errors.Is(err, components.ErrConflict) {
			c.options.Logger.Warn("the host could not give up its lease, which will run out instead", "error", err)
		}
		_ = c.deleteEach(ctx, c.releases.take()) // they are void by now, and what is left goes with a sweep
	}
}
