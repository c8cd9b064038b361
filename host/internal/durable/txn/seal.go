package txn

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/wire/fault"
)

// ErrSuperseded means that a seal's records were changed by someone else, so
// that the work is no longer this caller's to finish.
var ErrSuperseded = errors.New("the work was cancelled or taken over")

// ErrFenced means that the host has lost the right to commit the work.
var ErrFenced = errors.New("the host has lost its claim")

// Seal is what finishes a piece of work: an event's acknowledgement, a job's
// status. A block hands it to the app with the work and, if the app succeeds,
// calls [Coordinator.Finish]. An app that runs transactions has by then
// committed the seal together with its effects; any other just ignores it.
type Seal struct {
	// Once, if its key is set, keeps the same work from taking effect twice.
	Once components.Mark
	// Ack, if its consumer is set, acknowledges a delivery from Broker.
	Ack    components.Ack
	Broker components.Component
	// Records are changes to the host's own tables. Their conditions fence the
	// whole transaction: atomically if it is anchored in the system backend,
	// and otherwise by a check just before it commits.
	Records []components.RecordOp
	// Fence holds further conditions, which bind a transaction in the same way. Finish takes no notice of them.
	Fence []components.RecordOp

	// Steady, if set, keeps the stored Records as they are until release is called, for about so long at most.
	// A session could not write one that had changed since it began, even by a lease's renewal.
	Steady func(ctx context.Context, d time.Duration) (release func(), err error)

	// Inherited says that another host, or an earlier process, may have left the work half done.
	Inherited bool

	acked, recorded bool
	// alone keeps the work out of convoys.
	alone bool
	// unsent is a commit that an outage has held up.
	unsent *commit
}

// InDoubt reports whether a commit of the seal may have taken effect. The work
// must then stay with this seal, and get no other outcome, until [Coordinator.Resume] has found out.
func (s *Seal) InDoubt() bool { return s.unsent != nil && s.unsent.open }

// OnceKey makes a mark's key, of fixed length, from what identifies a piece of work.
func OnceKey(parts ...string) string {
	joined := make([]byte, 0, 256)
	for _, part := range parts {
		joined = fmt.Appendf(joined, "%d:%s", len(part), part)
	}
	sum := sha256.Sum256(joined)
	return base64.RawURLEncoding.EncodeToString(sum[:18])
}

// Finish commits what no transaction has committed of the seal.
func (c *Coordinator) Finish(ctx context.Context, seal *Seal) error {
	if len(seal.Records) > 0 && !seal.recorded {
		if err := c.commitRecords(components.Finishing(ctx), seal.Records); err != nil {
			return err
		}
		seal.recorded = true
	}
	if seal.Ack.Consumer != nil && !seal.acked {
		if err := seal.Ack.Consumer.Ack(ctx, seal.Ack.ID); err != nil {
			return fault.OfBackend(err)
		}
		seal.acked = true
	}
	return nil
}

// checkFence reports ErrSuperseded or ErrFenced if the seal's conditions do not hold.
func (c *Coordinator) checkFence(ctx context.Context, seal *Seal) error {
	if checks := recordChecks(seal.Records); len(checks) > 0 {
		if err := c.commitRecords(ctx, checks); err != nil {
			return err
		}
	}
	if len(seal.Fence) == 0 {
		return nil
	}
	err := c.commitRecords(ctx, seal.Fence)
	if errors.Is(err, ErrSuperseded) {
		return ErrFenced
	}
	return err
}

func (c *Coordinator) commitRecords(ctx context.Context, ops []components.RecordOp) error {
	system, err := c.system.Backend()
	if err != nil {
		return fault.OfBackend(err)
	}
	if err = system.Commit(ctx, &components.Batch{Records: ops}); errors.Is(err, components.ErrConflict) {
		return ErrSuperseded
	}
	return fault.OfBackend(err)
}

// recordChecks returns the conditions of ops, without their changes.
func recordChecks(ops []components.RecordOp) []components.RecordOp {
	var checks []components.RecordOp
	for _, op := range ops {
		if op.IfRevision != "" || op.IfAbsent || op.IfNotDue {
			op.Kind, op.Value = components.Check, nil
			checks = append(checks, op)
		}
	}
	return checks
}

// apartWindow is the least that a mark lasts when the acknowledgement or status
// is not in the same write. It must outlast a crash between the two.
const apartWindow = 24 * time.Hour
