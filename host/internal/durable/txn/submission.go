package txn

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	// doubtPatience is how long one call goes on asking what became of a commit.
	doubtPatience = 2 * time.Second
	// receiptLife is how long a commit without a mark of its own can be asked about.
	receiptLife = 15 * time.Second
	// voidLife is how late a commit that was given up on can arrive, and still be turned away.
	voidLife = 24 * time.Hour
)

var (
	// errUnknowable ends the asking.
	errUnknowable = fmt.Errorf("%w: the commit may have taken effect", components.ErrInDoubt)
	// errLandedEarlier is a duplicate that follows a doubt, and so is most likely of this very commit.
	errLandedEarlier = errors.New("an earlier sending took effect")
)

// sendFunc sends a commit. It can be called again, whatever it returned, without the commit taking effect twice.
type sendFunc func(context.Context) error

// submission is a commit on its way to its backend.
type submission struct {
	// via is the component whose resiliency policy applies. There may be none.
	via       *scope.Component
	operation string
	send      sendFunc
	// open is set while it is not known whether the commit has taken effect.
	open bool
}

// run returns once the outcome is known, or it has asked for long enough.
func (s *submission) run(ctx context.Context) (err error) {
	if s.via == nil {
		err = s.persist(ctx)
	} else {
		err = s.via.Call(ctx, s.operation, s.persist)
	}
	if s.open {
		err = components.WithFate(components.InDoubt, err) // it may by now be the policy's own
	}
	return fault.OfBackend(err)
}

func (s *submission) persist(ctx context.Context) error {
	var since time.Time
	for pause := 5 * time.Millisecond; ; pause *= 2 {
		err := s.send(ctx)
		if s.open = components.FateOf(err) == components.InDoubt; !s.open {
			return err
		}
		if errors.Is(err, errUnknowable) {
			return resiliency.Final(err)
		}
		if since.IsZero() {
			since = time.Now()
		}
		if time.Since(since)+pause > doubtPatience || sleep(ctx, pause) != nil {
			return err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// resent is for a commit that is refused the second time, or does no harm then.
func resent(commit sendFunc) sendFunc {
	doubted := false
	return func(ctx context.Context) error {
		err := commit(ctx)
		switch fate := components.FateOf(err); {
		case fate == components.InDoubt:
			doubted = true
		case doubted && fate == components.NotAttempted:
			return components.WithFate(components.InDoubt, err)
		case doubted && errors.Is(err, components.ErrDuplicate):
			return errors.Join(errLandedEarlier, err)
		}
		return err
	}
}

// sender picks the cheapest way to have a batch take effect once.
func sender(backend components.Backend, batch *components.Batch) sendFunc {
	return senderVia(backend, backend.Commit, batch, false)
}

// committer commits a batch to a backend.
type committer func(context.Context, *components.Batch) error

// senderVia is sender with another way to commit, which may make changes of its own.
func senderVia(backend components.Backend, via committer, batch *components.Batch, changes bool) sendFunc {
	commit := func(ctx context.Context) error { return via(ctx, batch) }
	switch {
	case inProcess(backend):
		return commit
	case len(batch.Marks) > 0 || batch.Ends.Consumer != nil:
		return resent(commit)
	case onlyChecks(batch) && !changes:
		return commit
	}
	return (&receipt{backend: backend, commit: via, batch: batch}).send
}

// inProcess reports whether a backend is one whose replies cannot be lost.
func inProcess(backend components.Backend) bool {
	place, says := backend.(interface{ InProcess() bool })
	return says && place.InProcess()
}

func onlyChecks(batch *components.Batch) bool {
	for _, write := range batch.State {
		if writesState(write.Ops) {
			return false
		}
	}
	return len(batch.Publish)+len(batch.Acks) == 0 && !changesRecords(batch.Records)
}

// receipt gives a batch a short-lived mark, by which it can be asked about if its reply is lost.
//
// The batch itself is never sent twice under one mark, since the second might
// arrive after the mark has lapsed. The asker tries to set the mark instead. If it
// can, the batch has not landed and now never will, so it goes again under a new one.
type receipt struct {
	backend components.Backend
	commit  committer
	batch   *components.Batch
	key     string // of the sending that is in doubt, or empty
	sent    time.Time
}

func (r *receipt) send(ctx context.Context) error {
	if r.key != "" {
		landed, err := r.ask(ctx)
		if err != nil || landed {
			return components.WithFate(components.InDoubt, err)
		}
	}
	r.key, r.sent = rand.Text(), time.Now()
	marked := *r.batch
	marked.Marks = append([]components.Mark{{Key: r.key, TTL: receiptLife}}, marked.Marks...)
	err := r.commit(ctx, &marked)
	if components.FateOf(err) != components.InDoubt {
		r.key = ""
	}
	return err
}

func (r *receipt) ask(ctx context.Context) (landed bool, err error) {
	// The second mark tells a mark that an earlier asking set from one that the batch did.
	void := r.key + "-void"
	question := components.Batch{Marks: []components.Mark{{Key: r.key, TTL: voidLife}, {Key: void, TTL: voidLife}}}
	for _, write := range r.batch.State {
		if len(write.Ops) > 0 && write.Ops[0].Strong { // the answer must be as safe as the write
			check := components.StateOp{Kind: components.Check, Key: write.Ops[0].Key, Strong: true}
			question.State = append(question.State, components.StateWrite{Store: write.Store, Ops: []components.StateOp{check}})
		}
	}
	if err = r.backend.Commit(components.Finishing(ctx), &question); errors.Is(err, components.ErrDuplicate) {
		var voided bool
		if voided, err = r.backend.Marked(ctx, void); err == nil && !voided {
			return true, nil
		}
	}
	if time.Since(r.sent) >= receiptLife {
		return false, errUnknowable // its mark may have lapsed before the question came
	}
	return false, err
}

// CommitOnce commits a batch by itself. If the reply is lost it finds out what
// happened, so an error that is still in doubt means that the backend stayed away.
func CommitOnce(ctx context.Context, backend components.Backend, batch *components.Batch) error {
	return (&submission{send: sender(backend, batch)}).run(ctx)
}

// CallOnce makes a write that is no part of a transaction. Where the component's
// policy may send it again, it goes as the batch, so that it takes effect once.
func CallOnce(ctx context.Context, component *scope.Component, operation string, write func(context.Context) error, batch func() *components.Batch) error {
	if !component.Policy(resiliency.Outbound).Retries() {
		return component.Call(ctx, operation, write)
	}
	if backend := components.BackendOf(component.Impl); backend != nil {
		return (&submission{via: component, operation: operation, send: sender(backend, batch())}).run(ctx)
	}
	return commitVia(ctx, component, operation, write)
}
