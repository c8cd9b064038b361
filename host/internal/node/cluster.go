package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/actors"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/fault"
	"github.com/berth/berth/host/internal/identity"
)

// ClusterOptions make a host one of many. Zero fields take their defaults.
type ClusterOptions struct {
	// URL names the cluster's Redis, and is empty for a host that stands alone. It may hold a password.
	URL string
	// Certificates come from the authority in CADir, or from the SPIFFE Workload API at WorkloadAPI.
	CADir, WorkloadAPI string
	CertLifetime       time.Duration
	// Listen is the address for other hosts' calls. Advertise is where they find it, if that differs.
	Listen, Advertise string
	Lease             time.Duration
}

// Check finds what can be told without reaching anything.
func (o ClusterOptions) Check() error {
	switch {
	case o.URL == "" && (o.CADir != "" || o.WorkloadAPI != "" || o.Listen != "" || o.Advertise != ""):
		return errors.New("certificates and addresses for other hosts have no use without --cluster")
	case o.URL == "":
	case o.CADir == "" && o.WorkloadAPI == "":
		return errors.New("hosts talk to each other only over mutual TLS, so --cluster needs an authority: " +
			"run berth ca init --out DIR once, then give every host --ca-dir DIR (or use --workload-api)")
	case o.CADir != "" && o.WorkloadAPI != "":
		return errors.New("--ca-dir and --workload-api are two sources of certificates; give one")
	case o.Lease != 0 && o.Lease < cluster.MinLease:
		return fmt.Errorf("--cluster-lease must be at least %s", cluster.MinLease)
	case o.CertLifetime != 0 && o.CertLifetime < identity.MinLifetime:
		return fmt.Errorf("--cert-lifetime must be at least %s", identity.MinLifetime)
	}
	return nil
}

// openStore gives the host its backend: the cluster's, or its own.
func (n *Node) openStore(ctx context.Context) (err error) {
	options := &n.options.Cluster
	if err := options.Check(); err != nil {
		return err
	}
	if options.URL == "" {
		return n.system.start(n.options.Sidecar)
	}
	options.Lease = cmp.Or(options.Lease, cluster.DefaultLease)
	if n.system.shared, err = cluster.OpenStore(ctx, n.catalog.redis, options.URL, options.Lease); err != nil {
		return err
	}
	risks, err := n.system.shared.Risks(ctx)
	if err != nil {
		n.logger.Warn("Redis's settings could not be checked; it needs an append-only file, and no eviction", "error", err)
	}
	for _, risk := range risks {
		n.logger.Warn(risk)
	}
	if _, err := os.Stat(n.system.dir); err == nil {
		n.logger.Warn("the store in the data directory is not used in a cluster; berth export and berth import can move it to Redis", "data_dir", n.options.DataDir)
	}
	return nil
}

// inCluster opens a component of Berth's own type: in the cluster's Redis if there is one, and otherwise alone.
func inCluster[T components.Component](open func(*cluster.Store, context.Context, components.Spec) (T, error), alone opener) opener {
	return func(ctx context.Context, c *catalog, spec components.Spec) (components.Component, error) {
		if c.system.shared == nil {
			return alone(ctx, c, spec)
		}
		return open(c.system.shared, ctx, spec)
	}
}

// joinCluster comes before any app starts, so that a host that is turned away has taken no work.
func (n *Node) joinCluster(ctx context.Context) (err error) {
	options := n.options.Cluster
	if options.URL == "" {
		return nil
	}
	if options.CADir != "" {
		n.certificates, err = identity.Folder(options.CADir).Open(cmp.Or(options.CertLifetime, identity.DefaultLifetime), n.logger)
	} else {
		n.certificates, err = identity.OpenWorkloadAPI(ctx, options.WorkloadAPI, n.logger)
	}
	if err != nil {
		return err
	}
	n.cleanup = append(n.cleanup, func() error { n.certificates.Close(); return nil })
	listener, err := net.Listen("tcp", cmp.Or(options.Listen, "127.0.0.1:0"))
	if err != nil {
		return portError("the port for other hosts", err)
	}
	address, err := advertised(listener.Addr().(*net.TCPAddr), options.Advertise)
	if err != nil {
		return errors.Join(err, listener.Close())
	}

	n.cluster = cluster.New(cluster.Options{
		Backend: n.system.shared.Backend, Identity: n.certificates, Address: address, Lease: options.Lease,
		Apps: n.offeredApps, Invoke: n.blocks.Invoke, Actors: actors.Placed{Service: n.blocks.Actors}, Logger: n.logger,
	})
	n.blocks.Invoke.Remote, n.blocks.Actors.Cluster = n.cluster, n.cluster
	server := newHTTPServer(nil, 1<<20, n.logger)
	server.Protocols.SetUnencryptedHTTP2(false)
	n.cluster.Secure(&server.Server)
	go server.serve(tls.NewListener(limited(listener), server.TLSConfig), n.logger)
	n.cleanup = append(n.cleanup, func() error {
		ctx, cancel := n.draining()
		defer cancel()
		server.stop(ctx)
		n.cluster.Leave()
		return nil
	})
	if err := n.cluster.Join(ctx); err != nil {
		return err
	}
	n.logger.Info("joined the cluster", "address", address)
	return nil
}

func advertised(listening *net.TCPAddr, given string) (string, error) {
	switch _, _, err := net.SplitHostPort(given); {
	case err == nil:
		return given, nil
	case given != "":
		return net.JoinHostPort(given, strconv.Itoa(listening.Port)), nil
	case listening.IP.IsUnspecified():
		return "", errors.New("--cluster-listen is for every address of this machine, so --cluster-advertise must name the one at which other hosts reach it")
	}
	return listening.String(), nil
}

// offeredApps lists the apps that take calls here. One is ready if any of its replicas is.
func (n *Node) offeredApps() []cluster.App {
	apps, types := []cluster.App{}, n.blocks.Actors.HostedTypes()
	for _, s := range n.allSeats() {
		replica := s.currentReplica()
		if replica == nil {
			continue
		}
		ready := s.ready.Load() && replica.Health() == app.Healthy
		if last := len(apps) - 1; last >= 0 && apps[last].ID == s.spec.ID && apps[last].Namespace == s.scope.Namespace {
			apps[last].Ready = apps[last].Ready || ready
			continue
		}
		apps = append(apps, cluster.App{
			ID: s.spec.ID, Namespace: s.scope.Namespace, TrustDomain: identity.NameOf(s.scope).TrustDomain,
			Ready: ready, ActorTypes: types[s.scope.Identity],
		})
	}
	return apps
}

// appsChanged tells other hosts, shortly.
func (n *Node) appsChanged() {
	if n.cluster != nil {
		n.cluster.Changed()
	}
}

// offerApps returns once other hosts can find this one's apps, or will be told at its next renewal.
func (n *Node) offerApps(ctx context.Context) {
	if n.cluster != nil {
		_ = n.cluster.Publish(ctx)
	}
}

// checkCertificate only warns, since a Workload API may yet come to have the app's.
func (s *seat) checkCertificate() {
	if source := s.node.certificates; source != nil {
		if _, err := source.Certificate(identity.NameOf(s.scope)); err != nil {
			s.scope.Logger.Warn("the app can neither call other hosts nor be called from them", "error", err)
		}
	}
}

// withdraw has other hosts send their calls elsewhere, and returns the wait for them to notice.
func (n *Node) withdraw() (await func()) {
	if n.cluster == nil {
		return func() {}
	}
	noticed := n.cluster.Withdraw()
	return func() { <-noticed }
}

// Cluster implements [admin.Host].
func (n *Node) Cluster(ctx context.Context) (cluster.Status, error) {
	if n.cluster == nil {
		return cluster.Status{}, fault.NotFound.Errorf("this host stands alone: it was started without --cluster")
	}
	return n.cluster.Status(ctx)
}
