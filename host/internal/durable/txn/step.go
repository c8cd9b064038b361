package txn

import (
	"context"
	"slices"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
)

// step is a part of a transaction that goes to one place: changes to a store,
// a message, or changes to the host's tables. The outbox stores steps as JSON.
type step struct {
	Component string                `json:"component,omitempty"`
	State     []components.StateOp  `json:"state,omitempty"`
	Topic     string                `json:"topic,omitempty"`
	Message   *components.Message   `json:"message,omitempty"`
	Records   []components.RecordOp `json:"records,omitempty"`

	target  *scope.Component   // nil for Records
	backend components.Backend // nil if the target has none
}

// locate finds the step's backend.
func (s *step) locate(system scope.System) (err error) {
	if s.target == nil {
		s.backend, err = system.Backend()
		return err
	}
	s.backend = components.BackendOf(s.target.Impl)
	return nil
}

func (s *step) store() components.StateStore { return s.target.Impl.(components.StateStore) }

func (s *step) writesState() bool { return writesState(s.State) }

func writesState(ops []components.StateOp) bool {
	return slices.ContainsFunc(ops, func(op components.StateOp) bool { return op.Kind != components.Check })
}

// volatile reports whether the step's backend ends with the process.
func (s *step) volatile() bool {
	place, says := s.backend.(interface{ InMemory() bool })
	return says && place.InMemory()
}

func (s *step) addTo(batch *components.Batch) {
	switch {
	case s.Message != nil:
		batch.Publish = append(batch.Publish, components.Publication{
			Broker: s.target.Impl.(components.Broker), Topic: s.Topic, Message: *s.Message,
		})
	case s.target != nil:
		batch.State = append(batch.State, components.StateWrite{Store: s.store(), Ops: s.State})
	default:
		batch.Records = append(batch.Records, s.Records...)
	}
}

// checkApart tests the conditions of a step that cannot join the anchor's write,
// and returns the step without those on state. It is nil if nothing is left to do.
func (s step) checkApart(ctx context.Context) (*step, error) {
	if s.Message != nil {
		return &s, nil
	}
	if s.target == nil {
		checks := recordChecks(s.Records)
		if len(checks) == 0 {
			return &s, nil
		}
		err := s.backend.Commit(ctx, &components.Batch{Records: checks})
		if !changesRecords(s.Records) {
			return nil, err
		}
		return &s, err
	}

	var checks, writes []components.StateOp
	for _, op := range s.State {
		if op.Seen != nil || op.Listed != nil {
			checks = append(checks, components.StateOp{Kind: components.Check, Key: op.Key, Seen: op.Seen, Listed: op.Listed})
		}
		if op.Seen = nil; op.Kind != components.Check {
			writes = append(writes, op)
		}
	}
	// One at a time, since a store without a backend may not take several keys together.
	for group := range slices.Chunk(checks, s.checksAtOnce()) {
		if err := s.store().Apply(ctx, group); err != nil {
			return nil, err
		}
	}
	if s.State = writes; len(writes) == 0 {
		return nil, nil
	}
	return &s, nil
}

func (s *step) checksAtOnce() int {
	if s.backend == nil {
		return 1
	}
	return MaxOperations
}

// plan lists all of a transaction's steps, state first, each with its backend.
func (t *Txn) plan(system scope.System) ([]step, error) {
	steps := make([]step, 0, len(t.steps)+2)
	for _, e := range t.keys {
		op := components.StateOp{Kind: components.Check, Key: e.key}
		if e.write != nil {
			op = *e.write
		} else if !e.read() {
			continue // its read failed
		}
		op.Seen, op.Listed = e.seen, e.listed
		at := slices.IndexFunc(steps, func(s step) bool { return s.target.Impl == e.store })
		if at < 0 {
			at, steps = len(steps), append(steps, step{Component: e.component.Name, target: e.component})
		}
		steps[at].State = append(steps[at].State, op)
	}
	if conditions := slices.Concat(t.seal.Fence, t.required); len(conditions) > 0 {
		steps = append(steps, step{Records: conditions})
	}
	// The seal goes first, so that a handler can replace or delete the job that it is running.
	if len(t.seal.Records) > 0 {
		steps = append(steps, step{Records: t.seal.Records})
	}
	steps = append(steps, t.steps...)
	for i := range steps {
		if err := steps[i].locate(system); err != nil {
			return nil, err
		}
	}
	return steps, nil
}
