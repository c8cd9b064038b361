package cluster

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"sync/atomic"
	"time"

	"github.com/berth/berth/components"
)

// The cluster's tables. format covers them all.
const (
	format = 1

	// leasesTable has a record for each host. Its revision is the session, and it is due when the lease ends.
	leasesTable = "cluster-leases"
	// hostsTable has each host's [Host], apart from its lease so that a renewal is small.
	hostsTable = "cluster-hosts"
	// headsTable has membersKey, whose revision changes with hostsTable, and importKey.
	headsTable = "cluster-heads"
	membersKey = "members"
)

// session is one unbroken hold of a lease. Once it has lapsed it is never
// renewed, so all that was claimed under it is void for good.
type session struct {
	id string
	// until is, on this machine's clock, a time before which the lease cannot have ended.
	until atomic.Pointer[time.Time]
}

// fence makes a commit fail unless the session still holds its lease, by the backend's clock.
func (c *Cluster) fence(s *session) components.RecordOp {
	return components.RecordOp{Kind: components.Check, Table: leasesTable, Record: components.Record{Key: c.id}, IfRevision: s.id, IfNotDue: true}
}

func (c *Cluster) commit(ctx context.Context, ops ...components.RecordOp) error {
	return c.options.Backend.Commit(components.Finishing(ctx), &components.Batch{Records: ops})
}

func put(table, key string, value []byte) components.RecordOp {
	return components.RecordOp{Table: table, Record: components.Record{Key: key, Value: value, Revision: rand.Text()}}
}

func deletion(table, key, ifRevision string) components.RecordOp {
	return components.RecordOp{Kind: components.Delete, Table: table, Record: components.Record{Key: key}, IfRevision: ifRevision}
}

func membersChanged() components.RecordOp { return put(headsTable, membersKey, nil) }

func (c *Cluster) keepBeating() {
	ticker := time.NewTicker(c.Beat())
	defer ticker.Stop()
	var troubled time.Time
	for failing := false; ; {
		select {
		case <-ticker.C:
		case <-c.changed:
		case <-c.open.Done():
			return
		}
		// After an outage every lease may have lapsed. The other hosts get time to come back too.
		err := c.beat(!failing && time.Since(troubled) > c.options.Lease/2)
		switch {
		case c.open.Err() != nil:
		case err != nil && !failing:
			c.options.Logger.Error("the host is out of touch with the cluster, and will keep trying", "error", err)
		case err == nil && failing:
			c.options.Logger.Info("the host is in touch with the cluster again")
			troubled = time.Now()
		}
		failing = err != nil
	}
}

func (c *Cluster) beat(reap bool) error {
	ctx, cancel := context.WithTimeout(c.open, c.options.Lease/2)
	defer cancel()
	now, err := c.renew(ctx)
	if err != nil {
		return err
	}
	if reap {
		if err := c.reap(ctx, now); err != nil {
			return err
		}
	}
	return c.Publish(ctx)
}

// renew extends the lease or, if that has lapsed, starts a new session. It returns the backend's time.
func (c *Cluster) renew(ctx context.Context) (time.Time, error) {
	c.publishing.Lock()
	defer c.publishing.Unlock()
	until := time.Now().Add(c.options.Lease)
	now, err := c.options.Backend.Now(ctx)
	if err != nil {
		return now, err
	}
	if s := c.session.Load(); s != nil {
		renewal := c.fence(s)
		renewal.Kind, renewal.Revision, renewal.Due = components.Put, s.id, now.Add(c.options.Lease)
		if err := c.commit(ctx, renewal); !errors.Is(err, components.ErrConflict) {
			if err == nil {
				s.until.Store(&until)
			}
			return now, err
		}
		c.session.Store(nil)
		c.options.Logger.Warn("the host's lease has lapsed, so it has lost its actors; it is joining again")
	}

	lease := put(leasesTable, c.id, nil)
	lease.Due = now.Add(c.options.Lease)
	s := &session{id: lease.Revision}
	s.until.Store(&until)
	description := c.describe(s)
	if err := c.commit(ctx, lease, put(hostsTable, c.id, description), membersChanged()); err != nil {
		return now, err
	}
	c.published = description
	c.session.Store(s)
	return now, nil
}

// Publish lists the host's apps now, if they have changed, and looks at the other hosts.
func (c *Cluster) Publish(ctx context.Context) error {
	if err := c.publish(ctx); err != nil {
		return err
	}
	return c.refresh(ctx)
}

func (c *Cluster) publish(ctx context.Context) error {
	c.publishing.Lock()
	defer c.publishing.Unlock()
	s := c.session.Load()
	if s == nil {
		return errNoLease
	}
	description := c.describe(s)
	if bytes.Equal(description, c.published) {
		return nil
	}
	c.published = nil // a commit that fails may have been made
	err := c.commit(ctx, c.fence(s), put(hostsTable, c.id, description), membersChanged())
	if err == nil {
		c.published = description
	}
	return err
}

// reap removes the hosts whose leases have lapsed. Any host may.
func (c *Cluster) reap(ctx context.Context, now time.Time) error {
	lapsed, err := c.options.Backend.Due(ctx, leasesTable, now, MaxHosts)
	for _, lease := range lapsed {
		switch err := c.remove(ctx, lease.Key, lease.Revision); {
		case err == nil:
			c.freshView(ctx) // at once, since calls that go there meanwhile are lost
			c.options.Logger.Warn("a host has not renewed its lease, and is out of the cluster", "host", lease.Key)
			c.releases.askForSweep()
		case !errors.Is(err, components.ErrConflict):
			return err
		}
	}
	return err
}

func (c *Cluster) remove(ctx context.Context, host, session string) error {
	return c.commit(ctx, deletion(leasesTable, host, session), deletion(hostsTable, host, ""), membersChanged())
}

func (c *Cluster) describe(s *session) []byte {
	description, _ := json.Marshal(c.self(s)) // it holds nothing that cannot be encoded
	return description
}

// HoldsLease reports whether this host may claim actors now.
func (c *Cluster) HoldsLease() bool {
	s := c.session.Load()
	return s != nil && time.Now().Before(*s.until.Load())
}
