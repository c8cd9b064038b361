// Package sql runs a handler's statements on its app's own tables, within the handler's transaction.
package sql

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/postgres"
	"github.com/berth/berth/internal/statequery"
)

var errConstraint = fault.Kind{Code: "ERR_SQL_CONSTRAINT", HTTP: http.StatusConflict, GRPC: codes.AlreadyExists}

// Limits are those of the handler's call.
type Limits struct {
	Deadline time.Time
	Bytes    int
}

// Run runs one statement. No resiliency policy applies, since a transaction cannot take a statement twice.
func Run(ctx context.Context, t *txn.Txn, in *abi.Statement, limits Limits) (*abi.StatementResult, error) {
	store, err := state.Find(t.Caller(), in.Store)
	if err != nil {
		return nil, err
	}
	backend := components.BackendOf(store.Impl)
	if !postgres.Hosts(backend) {
		return nil, fault.Unsupported.Errorf("state store %s is not on PostgreSQL, so it runs no SQL", in.Store)
	}
	statement, err := statementOf(in, limits.Bytes)
	if err != nil {
		return nil, err
	}

	start := metrics.Now()
	ctx, span := telemetry.Child(ctx, telemetry.Client, "sql", in.Store)
	result, err := run(ctx, t, backend, statement, limits.Deadline)
	t.Caller().Metrics.Since(start, metrics.State, metrics.Labels{in.Store, "sql", metrics.Success(err)})
	span.End(err)
	return &abi.StatementResult{Rows: result.Rows, Count: result.Count}, err
}

func statementOf(in *abi.Statement, maxBytes int) (postgres.Statement, error) {
	statement := postgres.Statement{Text: in.Text, Args: make([]postgres.Arg, len(in.Args)), MaxBytes: maxBytes}
	for i, arg := range in.Args {
		if statement.Args[i].Value = arg.Value; !arg.Filter {
			continue
		}
		// To a query, no filter means everything. Here it is more likely that of a call that failed.
		if given := bytes.TrimSpace(arg.Value); len(given) == 0 || string(given) == "null" {
			return statement, fault.Malformed.Errorf("parameter %d is an empty filter", i+1)
		}
		condition, err := statequery.ParseFilter(arg.Value)
		if err != nil {
			return statement, state.QueryFault(fmt.Errorf("parameter %d: %w", i+1, err))
		}
		statement.Args[i].Filter = &condition
	}
	return statement, nil
}

func run(ctx context.Context, t *txn.Txn, backend components.Backend, statement postgres.Statement, deadline time.Time) (result postgres.Result, err error) {
	session, err := t.Session(ctx, deadline, func(takeTurns bool) (txn.Session, error) {
		return postgres.Begin(ctx, backend, t.Caller().Namespace+"/"+t.Caller().AppID, deadline, takeTurns)
	})
	switch {
	case err != nil:
		return result, fault.OfBackend(err)
	case session.Backend() != backend:
		return result, fault.Malformed.Errorf("a handler can run statements in only one database")
	}
	result, err = session.(*postgres.Session).Run(ctx, statement)
	mistake, isMistake := errors.AsType[postgres.StatementError](err)
	switch {
	case errors.Is(err, postgres.ErrOverLimit):
		return result, fault.TooLarge.Wrap(err)
	case isMistake && strings.HasPrefix(mistake.Code, "23"):
		return result, errConstraint.Wrap(err)
	case isMistake && mistake.Code == "42501":
		return result, fault.Denied.Wrap(err)
	case isMistake:
		return result, fault.Malformed.Wrap(err)
	case err != nil && ctx.Err() != nil: // the server may be away, or the statement too slow ever to finish
		return result, fault.Interruption.On(err)
	}
	return result, fault.OfBackend(err)
}
