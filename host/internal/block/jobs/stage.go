package jobs

import (
	"context"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/scope/tenant"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Stage is Schedule within a handler's transaction.
func (s *Service) Stage(ctx context.Context, t *txn.Txn, r Request) error {
	put, err := s.prepare(ctx, t.Caller(), r)
	if err != nil {
		return err
	}
	earlier, changed := t.Recorded(put.Table, put.Key)
	exists := changed && earlier.Kind == components.Put
	if changed {
		put.IfAbsent = false // the earlier change has settled whose name it is
	} else if exists, err = s.mayChange(ctx, t, put.Table, put.Key, !r.Overwrite); err != nil {
		return err
	}
	if exists && !r.Overwrite {
		return taken(r.Name)
	}
	return s.Scheduler.Stage(t, put)
}

// mayChange reports whether a job exists, and refuses one that is another tenant's.
// Where the answer matters, the transaction commits only if it still holds.
func (s *Service) mayChange(ctx context.Context, t *txn.Txn, table, name string, matters bool) (exists bool, err error) {
	job, err := s.Scheduler.Get(ctx, table, name)
	switch {
	case err != nil:
		return false, errGet.Wrap(err)
	case job == nil && (matters || tenant.Of(ctx) != ""):
		return false, t.Require(table, name, "")
	case job == nil || tenant.Of(ctx) == "":
		return job != nil, nil
	case hidden(ctx, job):
		return true, fault.Denied.Errorf("job %s is not tenant %q's", name, tenant.Of(ctx))
	}
	return true, t.Require(table, name, job.Revision())
}

// StageDelete is Delete within a handler's transaction.
func (s *Service) StageDelete(ctx context.Context, t *txn.Txn, name string) error {
	table := queueOf(t.Caller()).Table
	exists, err := s.mayChange(ctx, t, table, name, false)
	if err != nil {
		return err
	}
	if _, changed := t.Recorded(table, name); !exists && !changed && tenant.Of(ctx) != "" {
		return nil // by the time that the outbox delivers this, the name may be another tenant's
	}
	return s.Scheduler.Stage(t, scheduler.Delete(table, name))
}

// StageDeletePrefix is DeletePrefix within a handler's transaction, for the jobs that are committed now.
func (s *Service) StageDeletePrefix(ctx context.Context, t *txn.Txn, prefix string) error {
	for after, more := "", true; more; more = after != "" {
		jobs, next, err := s.List(ctx, t.Caller(), prefix, after)
		if err != nil {
			return err
		}
		for _, job := range jobs {
			if err := s.stageDeleteOf(ctx, t, job); err != nil {
				return err
			}
		}
		after = next
	}
	return nil
}

func (s *Service) stageDeleteOf(ctx context.Context, t *txn.Txn, job *scheduler.Task) error {
	table := queueOf(t.Caller()).Table
	if tenant.Of(ctx) != "" {
		if err := t.Require(table, job.Key, job.Revision()); err != nil {
			return err
		}
	}
	return s.Scheduler.Stage(t, scheduler.Delete(table, job.Key))
}
