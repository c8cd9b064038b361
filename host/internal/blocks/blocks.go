// Package blocks gathers a host's building blocks for its front doors.
// Blocks that keep nothing of their own, such as lock and secrets, are called directly.
package blocks

import (
	"github.com/berth/berth/host/internal/actors"
	"github.com/berth/berth/host/internal/gatekeeper"
	"github.com/berth/berth/host/internal/invoke"
	"github.com/berth/berth/host/internal/jobs"
	"github.com/berth/berth/host/internal/pubsub"
	"github.com/berth/berth/host/internal/state"
)

// Set is one host's building blocks.
type Set struct {
	Actors     *actors.Service
	Jobs       *jobs.Service
	Gatekeeper *gatekeeper.Service
	Invoke     *invoke.Service
	PubSub     *pubsub.Service
	State      *state.Service
}
