package postgres

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/berth/berth/components"
)

// Finish runs what the statements have put off, such as deferred constraints, and reports whether they changed anything.
func (s *Session) Finish(ctx context.Context) (changed bool, err error) {
	if s.conn == nil {
		return false, s.ended()
	}
	ctx, cancel := context.WithTimeout(ctx, sessionSlack)
	defer cancel()
	text := `SET CONSTRAINTS ALL IMMEDIATE; CLOSE ALL; SELECT pg_catalog.pg_current_xact_id_if_assigned()`
	if s.statements > 0 {
		text = `RELEASE statement; ` + text
	}
	results, err := s.pg().Exec(ctx, text).ReadAll()
	if err != nil {
		return false, s.fail(err)
	}
	return results[len(results)-1].Rows[0][0] != nil, nil
}

// Commit makes the batch's changes together with the statements', after [Session.Finish].
// Called again, it commits nothing: it reports a duplicate if the first call took effect, and otherwise the session is lost.
func (s *Session) Commit(ctx context.Context, batch *components.Batch) error {
	p, err := s.db.plan(batch)
	if err != nil {
		return err
	}
	if s.conn != nil {
		began := time.Now()
		err = s.commit(ctx, p)
		evicted := s.broken != nil && components.FateOf(err) != components.Refused && time.Since(began) >= blockPatience/2
		if s.Close(); evicted {
			s.evictions = s.role.evictions.Add(1)
		} else if err == nil {
			s.role.evictions.Store(0)
		}
		if !evicted && !errors.Is(err, components.ErrDuplicate) || components.FateOf(err) == components.InDoubt {
			s.db.committed(p, err)
			return err
		}
	}
	// This waits for the locks that the first call took, and so for its outcome.
	p.doom()
	switch _, err = s.db.commits.submit(ctx, p, false); {
	case !errors.Is(err, components.ErrConflict):
		return err
	case s.evictions > forgivenEvictions:
		return errSlow
	}
	s.lost = true
	return errLost
}

// commit has another connection judge the batch, since this one's snapshot is from before it had the locks.
func (s *Session) commit(ctx context.Context, p *plan) error {
	ctx, cancel := context.WithTimeout(ctx, s.db.timeout)
	defer cancel()
	defer s.db.watchForBlockers()()
	if len(p.locks)+len(p.Acks) > 0 {
		token, statement := s.db.derive("token", ""), s.db.sql(`SELECT berth.commit_for_app($1, $2, $3)`)
		if _, err := s.conn.Exec(ctx, statement, token[:], commitGroup{Locks: s.db.lockRequests(p.locks)}, ""); err != nil {
			return s.fail(err)
		}
		var refused refusals
		err := s.db.get(ctx, reading, `SELECT * FROM berth.judge($1)`, []any{p.conditions()}, &refused.Duplicate, &refused.Acknowledged, &refused.Conflict)
		if err := cmp.Or(err, refused.of(p.number)); err != nil {
			return err
		}
		if _, err := s.conn.Exec(ctx, statement, token[:], p.commitGroup, s.db.server.Load().synchronous); err != nil {
			return s.fail(err)
		}
	}
	switch done, err := s.end(ctx, "COMMIT"); {
	case done:
		return nil
	case rejection(err) != nil:
		return s.fail(err)
	default:
		return components.WithFate(components.InDoubt, s.abandon(s.db.named(cmp.Or(err, errBroken))))
	}
}

// conditions returns the plan without its writes.
func (p *plan) conditions() commitGroup {
	g := commitGroup{Marks: p.Marks, Acks: p.Acks, RecordChecks: p.RecordChecks}
	for _, ops := range p.Tables {
		ops.Writes = nil
		g.Tables = append(g.Tables, ops)
	}
	return g
}
