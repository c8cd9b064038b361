package cluster

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/berth/berth/host/internal/cluster/identity"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/internal/version"
)

// Host is what a host says of itself.
type Host struct {
	Format  int       `json:"format"`
	ID      string    `json:"id"`
	Session string    `json:"session"`
	Machine string    `json:"machine"`
	Address string    `json:"address"`
	Version string    `json:"version"`
	Started time.Time `json:"started"`
	// Roots holds the fingerprints of the authorities that it trusts.
	Roots    []string `json:"roots"`
	Draining bool     `json:"draining"`
	Apps     []App    `json:"apps"`
	// KeepsIndexes says that the host's writes keep up the indexes by which state is listed.
	KeepsIndexes bool `json:"keepsIndexes,omitempty"`
}

// App is an app on one host.
type App struct {
	ID          string `json:"id"`
	Namespace   string `json:"namespace"`
	TrustDomain string `json:"trustDomain"`
	// Ready is false while it is starting, unhealthy or stopping.
	Ready      bool     `json:"ready"`
	ActorTypes []string `json:"actorTypes,omitempty"`
	// Expose holds what the public may reach of it, through any host.
	Expose []string `json:"expose,omitempty"`
}

func (a App) name() identity.Name {
	return identity.Name{Identity: scope.Identity{AppID: a.ID, Namespace: a.Namespace}, TrustDomain: a.TrustDomain}
}

func (c *Cluster) self(s *session) Host {
	machine, _ := os.Hostname() // it is only for people to read
	return Host{
		Format: format, ID: c.id, Session: s.id, Machine: machine, Address: c.options.Address, Version: version.Berth(),
		Started: c.started, Roots: c.options.Identity.Trust().Roots, Draining: c.draining.Load(), Apps: c.options.Apps(),
		KeepsIndexes: true,
	}
}

func (c *Cluster) readHosts(ctx context.Context) ([]Host, error) {
	records, err := c.options.Backend.Records(ctx, hostsTable, "", "", 2*MaxHosts) // some may be dead
	hosts := make([]Host, len(records))
	for i, record := range records {
		if err := json.Unmarshal(record.Value, &hosts[i]); err != nil {
			return nil, fmt.Errorf("the record of host %s is damaged: %w", record.Key, err)
		}
		if hosts[i].Format != format {
			return nil, fmt.Errorf("host %s writes cluster format %d, which needs a newer Berth", record.Key, hosts[i].Format)
		}
	}
	return hosts, err
}

// CheckIndexable refuses while the cluster has a host whose writes an index would miss.
func (c *Cluster) CheckIndexable(ctx context.Context) error {
	hosts, err := c.readHosts(ctx)
	if at := slices.IndexFunc(hosts, func(h Host) bool { return !h.KeepsIndexes }); at >= 0 {
		return fmt.Errorf("state can be listed once every host is upgraded, and host %s runs Berth %s", hosts[at].ID, hosts[at].Version)
	}
	return err
}

// Status is the cluster as its backend has it now.
type Status struct {
	// Self is the ID of the host that was asked.
	Self  string       `json:"self"`
	Hosts []HostStatus `json:"hosts"`
}

// HostStatus is a host with the time left on its lease, which is negative if that has lapsed.
type HostStatus struct {
	Host
	LeaseLeft time.Duration `json:"leaseLeft"`
}

// Status lists the hosts, oldest first.
func (c *Cluster) Status(ctx context.Context) (Status, error) {
	status := Status{Self: c.id}
	hosts, err := c.readHosts(ctx)
	if err != nil {
		return status, err
	}
	leases, err := c.options.Backend.Records(ctx, leasesTable, "", "", 2*MaxHosts)
	if err != nil {
		return status, err
	}
	now, err := c.options.Backend.Now(ctx)
	left := map[string]time.Duration{}
	for _, lease := range leases {
		left[lease.Key] = lease.Due.Sub(now)
	}
	slices.SortFunc(hosts, func(a, b Host) int { return a.Started.Compare(b.Started) })
	for _, host := range hosts {
		status.Hosts = append(status.Hosts, HostStatus{host, left[host.ID]})
	}
	return status, err
}

// view is the hosts as this one last saw them. It is replaced whole, and stays while the backend is away.
type view struct {
	revision string
	hosts    map[string]*link
	replicas map[scope.Identity][]*replica
	// types holds, by namespace and actor type, the apps that host it.
	types map[[2]string][]scope.Identity
}

// replica is an app on a host, which may be this one.
type replica struct {
	App
	*link
	session string
	// preferred is false for one that gets calls only if no other can.
	preferred bool
}

// refresh costs one read unless something has changed. Concurrent callers share it.
func (c *Cluster) refresh(ctx context.Context) error {
	shared := c.refreshing.DoChan("", func() (any, error) {
		ctx, cancel := context.WithTimeout(c.open, c.options.Lease/2)
		defer cancel()
		head, err := c.options.Backend.Record(ctx, headsTable, membersKey)
		if err != nil || head.Revision == c.view.Load().revision {
			return nil, err
		}
		hosts, err := c.readHosts(ctx)
		if err == nil {
			c.see(head.Revision, hosts)
		}
		return nil, err
	})
	select {
	case result := <-shared:
		return result.Err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// freshView is for a caller that has not found what it wanted, which may be very new.
func (c *Cluster) freshView(ctx context.Context) *view {
	_ = c.refresh(ctx) // the last view is then the best there is
	return c.view.Load()
}

func (c *Cluster) see(revision string, hosts []Host) {
	earlier := c.view.Load()
	next := &view{revision: revision, hosts: map[string]*link{}, replicas: map[scope.Identity][]*replica{}, types: map[[2]string][]scope.Identity{}}
	for _, host := range hosts {
		l := earlier.hosts[host.ID]
		if l == nil {
			l = c.newLink(host)
		}
		next.hosts[host.ID] = l
		for _, app := range host.Apps {
			id := app.name().Identity
			next.replicas[id] = append(next.replicas[id], &replica{app, l, host.Session, app.Ready && !host.Draining})
			for _, actorType := range app.ActorTypes {
				if key := [2]string{id.Namespace, actorType}; !slices.Contains(next.types[key], id) {
					next.types[key] = append(next.types[key], id)
				}
			}
		}
	}
	c.view.Store(next)
	for id, l := range earlier.hosts {
		if next.hosts[id] == nil {
			l.cut()
		}
	}
}

// on returns an app's replica on a host, or nil.
func (v *view) on(host string, app scope.Identity) *replica {
	if at := slices.IndexFunc(v.replicas[app], func(r *replica) bool { return r.host == host }); at >= 0 {
		return v.replicas[app][at]
	}
	return nil
}
