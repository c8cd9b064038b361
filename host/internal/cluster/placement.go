package cluster

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	// actorsTable has a record for each active actor, which names its holder.
	actorsTable = "cluster-actors"
	// maxWhereabouts is how many actors' hosts are remembered.
	maxWhereabouts = 100_000
)

// ErrUnplaced means that no turn was taken, because the actor is not, or not yet, on
// the host that was tried. Within a lease or two it will have a place.
var ErrUnplaced = fault.Outage.On(errors.New("the actor is between hosts"))

var errNoLease = errors.New("the host has no lease")

// Actor names an actor of one app.
type Actor struct {
	App scope.Identity
	app.ActorID
}

func (a Actor) key() string { return a.App.Namespace + "/" + a.App.AppID + "/" + a.Type + "/" + a.ID }

// holder is the session under which an actor was claimed.
type holder struct{ host, session string }

func holderOf(record components.Record) (h holder) {
	h.host, h.session, _ = strings.Cut(string(record.Value), " ")
	return h
}

// Claim is this host's hold on an actor.
type Claim struct {
	cluster *Cluster
	session *session
	// Fence makes a commit fail unless the claim and its lease both still hold.
	Fence []components.RecordOp
	lost  atomic.Bool
}

// Claim takes an actor, unless a host that is in the cluster has it. Every error is an [ErrUnplaced].
func (c *Cluster) Claim(ctx context.Context, actor Actor) (*Claim, error) {
	claim, err := c.claim(ctx, actor.key())
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnplaced, err)
	}
	return claim, nil
}

func (c *Cluster) claim(ctx context.Context, key string) (*Claim, error) {
	s := c.session.Load()
	if s == nil {
		return nil, errNoLease
	}
	record, err := c.options.Backend.Record(ctx, actorsTable, key)
	if err != nil {
		return nil, err
	}
	if h := holderOf(record); record.Revision != "" && h.host != c.id {
		lease, err := c.options.Backend.Record(ctx, leasesTable, h.host)
		if err != nil {
			return nil, err
		}
		if lease.Revision == h.session {
			return nil, fmt.Errorf("host %s has it", h.host)
		}
	}
	take := put(actorsTable, key, []byte(c.id+" "+s.id))
	take.IfRevision, take.IfAbsent = record.Revision, record.Revision == ""
	claim := &Claim{cluster: c, session: s, Fence: []components.RecordOp{
		{Kind: components.Check, Table: actorsTable, Record: components.Record{Key: key}, IfRevision: take.Revision}, c.fence(s),
	}}
	if err := c.commit(ctx, c.fence(s), take); err != nil {
		if !errors.Is(err, components.ErrConflict) {
			claim.Release() // it may have been made
		}
		return nil, err
	}
	return claim, nil
}

// Held reports whether a turn may start. Only the Fence can say whether it may commit.
func (c *Claim) Held() bool {
	return !c.lost.Load() && c.cluster.session.Load() == c.session && time.Now().Before(*c.session.until.Load())
}

// Lose records that the Fence has stopped a commit.
func (c *Claim) Lose() { c.lost.Store(true) }

// Release lets another host have the actor, shortly. It does not wait.
func (c *Claim) Release() {
	c.cluster.releases.add(deletion(actorsTable, c.Fence[0].Key, c.Fence[0].IfRevision))
}

// AppsHosting returns the apps of a namespace that host an actor type.
func (c *Cluster) AppsHosting(ctx context.Context, namespace, actorType string) []scope.Identity {
	key := [2]string{namespace, actorType}
	if apps := c.view.Load().types[key]; len(apps) > 0 {
		return apps
	}
	return c.freshView(ctx).types[key]
}

// CallActor hands a request to the actors of the host that has this one, or should take it.
func (c *Cluster) CallActor(ctx context.Context, actor Actor, request *app.Request) (response *app.Response, err error) {
	r, err := c.locate(ctx, actor)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrUnplaced, err)
	case r.host == c.id:
		response, err = c.options.Actors.Accept(ctx, actor.App, request)
	default:
		response, err = r.send(ctx, scope.Identity{AppID: actorsOf + actor.App.AppID, Namespace: actor.App.Namespace}, request)
	}
	switch {
	case errors.Is(err, errUnreached):
		err = fmt.Errorf("%w: %w", ErrUnplaced, err)
	case errors.Is(err, app.ErrUnknown):
		err = fmt.Errorf("%w: host %s cannot take it", ErrUnplaced, r.host)
		c.freshView(ctx) // it may be draining, and a call that met its port closing would be lost
	default:
		return response, err
	}
	c.whereabouts.Remove(actor)
	return nil, err
}

// locate may be wrong, since the host that gets the call claims the actor or turns it away.
func (c *Cluster) locate(ctx context.Context, actor Actor) (*replica, error) {
	v := c.view.Load()
	// A draining host is giving its actors up, and may close its port at any moment.
	if h, known := c.whereabouts.Get(actor); known {
		if r := v.under(h, actor.App); r != nil && r.preferred {
			return r, nil
		}
	}
	record, err := c.options.Backend.Record(ctx, actorsTable, actor.key())
	if err != nil {
		return nil, err
	}
	r := v.under(holderOf(record), actor.App)
	if r == nil {
		v = c.freshView(ctx)
		if r = v.under(holderOf(record), actor.App); r == nil {
			r = v.home(actor)
		}
	}
	if r == nil {
		return nil, errors.New("no host offers its type")
	}
	c.whereabouts.Add(actor, holder{r.host, r.session})
	return r, nil
}

func (v *view) under(h holder, app scope.Identity) *replica {
	if r := v.on(h.host, app); r != nil && r.session == h.session {
		return r
	}
	return nil
}

// home is where an actor that no host has should go. Callers agree on it by
// rendezvous hashing, so that first calls do not race, and actors spread evenly.
func (v *view) home(actor Actor) (best *replica) {
	var bestScore [sha256.Size]byte
	for _, r := range v.replicas[actor.App] {
		if !slices.Contains(r.ActorTypes, actor.Type) {
			continue
		}
		score := sha256.Sum256([]byte(r.host + actor.key()))
		if score[0] = 0; r.preferred {
			score[0] = 1
		}
		if bytes.Compare(score[:], bestScore[:]) > 0 {
			best, bestScore = r, score
		}
	}
	return best
}
