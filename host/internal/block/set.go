package block

import (
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/actors"
	"github.com/berth/berth/host/internal/block/invoke"
	"github.com/berth/berth/host/internal/block/jobs"
	"github.com/berth/berth/host/internal/block/later"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/policy/gatekeeper"
)

// Set is one host's building blocks, gathered for its front doors.
// Blocks that keep nothing of their own, such as lock and secrets, are called directly.
type Set struct {
	Actors     *actors.Service
	Jobs       *jobs.Service
	Gatekeeper *gatekeeper.Service
	Invoke     *invoke.Service
	Later      *later.Service
	PubSub     *pubsub.Service
	State      *state.Service
}

// NewSet returns the blocks of a host that stands alone, all but the gatekeeper.
func NewSet(txns *txn.Coordinator, tasks *scheduler.Scheduler) *Set {
	s := new(Set)
	s.Invoke = &invoke.Service{Apps: new(app.Directory)}
	s.PubSub = &pubsub.Service{Transactions: txns}
	s.State = &state.Service{Transactions: txns, PubSub: s.PubSub}
	s.Jobs = &jobs.Service{Scheduler: tasks}
	s.Later = &later.Service{Scheduler: tasks}
	s.Actors = &actors.Service{Scheduler: tasks, State: s.State}
	return s
}
