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

	"github.com/berth/berth/host/internal/block/actors"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/cluster/identity"
	"github.com/berth/berth/host/internal/node/catalog"
	"github.com/berth/berth/host/internal/node/listen"
	"github.com/berth/berth/host/internal/node/seat"
	"github.com/berth/berth/host/internal/wire/fault"
)

// lastCalls keeps the port for other hosts open after the last actor has been given up. A call that
// is on its way is then turned away and goes elsewhere; on a closing connection, nobody could tell whether it ran.
const lastCalls = 250 * time.Millisecond

// ClusterOptions make a host one of many. Zero fields take their defaults.
type ClusterOptions struct {
	// URL names the cluster's store, and is empty for a host that stands alone. It may hold a password.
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
		return n.system.Start(n.options.Sidecar)
	}
	options.Lease = cmp.Or(options.Lease, cluster.DefaultLease)
	if n.shared, err = n.system.Share(ctx, options.URL, options.Lease); err != nil {
		return err
	}
	risks, err := n.shared.Risks(ctx)
	if err != nil {
		n.logger.Warn(err.Error())
	}
	for _, risk := range risks {
		n.logger.Warn(risk)
	}
	if _, err := os.Stat(catalog.StoreDir(n.options.DataDir)); err == nil {
		n.logger.Warn("the store in the data directory is not used in a cluster; berth export and berth import can move it there", "data_dir", n.options.DataDir)
	}
	return nil
}

// joinCluster comes before any app starts, so that a host that is turned away has taken no work.
func (n *Node) joinCluster(ctx context.Context) (err error) {
	options := n.options.Cluster
	if options.URL == "" {
		return nil
	}
	if options.CADir != "" {
		n.Host.Certificates, err = identity.Folder(options.CADir).Open(cmp.Or(options.CertLifetime, identity.DefaultLifetime), n.logger)
	} else {
		n.Host.Certificates, err = identity.OpenWorkloadAPI(ctx, options.WorkloadAPI, n.logger)
	}
	if err != nil {
		return err
	}
	n.cleanup = append(n.cleanup, func() error { n.Host.Certificates.Close(); return nil })
	listener, err := net.Listen("tcp", cmp.Or(options.Listen, "127.0.0.1:0"))
	if err != nil {
		return listen.PortError("the port for other hosts", err)
	}
	address, err := advertised(listener.Addr().(*net.TCPAddr), options.Advertise)
	if err != nil {
		return errors.Join(err, listener.Close())
	}

	n.Host.Cluster = cluster.New(cluster.Options{
		Backend: n.shared.Shared(), Identity: n.Host.Certificates, Address: address, Lease: options.Lease,
		Apps: n.OfferedApps, Invoke: n.Host.Blocks.Invoke, Actors: actors.Placed{Service: n.Host.Blocks.Actors},
		Public: seat.Public{Table: &n.Table}, Logger: n.logger,
	})
	n.Host.Blocks.Invoke.Remote, n.Host.Blocks.Actors.Cluster = n.Host.Cluster, n.Host.Cluster
	n.Host.Blocks.State.MayIndex = n.Host.Cluster.CheckIndexable
	server := listen.NewHTTP(nil, 1<<20, n.logger)
	server.Protocols.SetUnencryptedHTTP2(false)
	n.Host.Cluster.Secure(&server.Server)
	go server.Run(tls.NewListener(listen.Limited(listener), server.TLSConfig), n.logger)
	n.cleanup = append(n.cleanup, func() error {
		time.Sleep(lastCalls)
		ctx, cancel := context.WithTimeout(context.Background(), n.options.Drain)
		defer cancel()
		server.Stop(ctx)
		n.Host.Cluster.Leave()
		return nil
	})
	if err := n.Host.Cluster.Join(ctx); err != nil {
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

// Cluster implements [admin.Host].
func (n *Node) Cluster(ctx context.Context) (cluster.Status, error) {
	if n.Host.Cluster == nil {
		return cluster.Status{}, fault.NotFound.Errorf("this host stands alone: it was started without --cluster")
	}
	return n.Host.Cluster.Status(ctx)
}
