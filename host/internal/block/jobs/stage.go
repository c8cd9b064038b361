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
	} else if exists, err = s.mayChange(ctx, put.Table, put.Key); err != nil {
		return err
	}
	if exists && !r.Overwrite {
		return taken(r.Name)
	}
	return s.Scheduler.Stage(t, put)
}

// mayChange reports whether a job exists, and refuses one that is another tenant's.
func (s *Service) mayChange(ctx context.Context, table, name string) (exists bool, err error) {
	job, err := s.Scheduler.Get(ctx, table, name)
	if job != nil && hidden(ctx, job) {
		return true, fault.Denied.Errorf("job %s is not tenant %q's", name, tenant.Of(ctx))
	}
	return job != nil, errGet.Wrap(err)
}

// StageDelete is Delete within a handler's transaction.
func (s *Service) StageDelete(ctx context.Context, t *txn.Txn, name string) error {
	table := queueOf(t.Caller()).Table
	exists, err := s.mayChange(ctx, table, name)
	if err != nil {
		return err
	}
	if _, changed := t.Recorded(table, name); !exists && !changed && tenant.Of(ctx) != "" {
		return nil // whoever has the name by the time that this commits may be another tenant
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
			if err := s.Scheduler.Stage(t, scheduler.Delete(queueOf(t.Caller()).Table, job.Key)); err != nil {
				return err
			}
		}
		after = next
	}
	return nil
}
