package postgres

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/filter"
)

// Limits of a handler's statements.
const (
	MaxRows       = 10_000
	MaxStatements = 10_000
	maxText       = 1 << 20
	maxParams     = 65_535
)

// ErrOverLimit is a statement, or its result, that is too large.
var ErrOverLimit = components.WithFate(components.Refused, errors.New("over a limit"))

// Statement is one of a handler's.
type Statement struct {
	Text string
	Args []Arg
	// MaxBytes bounds the result.
	MaxBytes int
}

// Arg is the value of a parameter, or else a condition to put in its place.
type Arg struct {
	Value  json.RawMessage
	Filter *filter.Expr
}

// Result is what a statement returned.
type Result struct {
	// Rows is a JSON array, with an object for each row.
	Rows []byte
	// Count is how many rows it returned or changed.
	Count int64
}

// StatementError is the fault of a handler's statement.
type StatementError struct{ Code, Message string }

func (e StatementError) Error() string { return e.Message + " (SQLSTATE " + e.Code + ")" }
func (StatementError) Unwrap() error   { return components.ErrRefused }

// statementError leaves out the error's context, where the app can have the server quote the host's own parameters.
func statementError(told *pgconn.PgError) error { return StatementError{told.Code, told.Message} }

func malformed(format string, args ...any) error {
	return StatementError{"42601", fmt.Sprintf(format, args...)}
}

// isTrouble reports whether an error is the server's, and not a statement's: it is short of room, stopping, or a standby.
func isTrouble(code string) bool {
	return code == diskFull || code == "53300" || code == readOnlyTransaction || strings.HasPrefix(code, "57P") || strings.HasPrefix(code, "58")
}

// commands are the words that a statement may start with. None of them can end the transaction.
var commands = strings.Fields(`SELECT INSERT UPDATE DELETE MERGE WITH VALUES TABLE CREATE ALTER DROP TRUNCATE COMMENT REFRESH LOCK CALL DO EXPLAIN ANALYZE`)

// Run runs a statement. One that fails with a [StatementError] changes nothing, and the transaction goes on.
func (s *Session) Run(ctx context.Context, statement Statement) (Result, error) {
	switch {
	case s.conn == nil:
		return Result{}, s.ended()
	case s.statements == MaxStatements, len(statement.Text) > maxText:
		return Result{}, fmt.Errorf("%w: a handler may run %d statements, of %d MiB each", ErrOverLimit, MaxStatements, maxText>>20)
	case strings.Contains(statement.Text, "\x00"):
		return Result{}, malformed("the statement holds a zero byte")
	case !slices.Contains(commands, firstWord(statement.Text)):
		return Result{}, malformed("a statement must start with one of %s; the host begins and ends the transaction", strings.Join(commands, ", "))
	}
	text, values, types := withFilters(statement)
	if len(values) > maxParams || len(text) > maxText {
		return Result{}, fmt.Errorf("%w: with its filters, a statement may have %d parameters and %d MiB", ErrOverLimit, maxParams, maxText>>20)
	}
	result, err := s.run(ctx, text, values, types, statement.MaxBytes)
	if _, mistake := errors.AsType[StatementError](err); err == nil || mistake {
		return result, err
	}
	if errors.Is(err, ErrOverLimit) {
		return Result{}, s.abandon(err)
	}
	told := rejection(err)
	if told == nil || collided(err) || isTrouble(told.Code) || told.SchemaName == "pg_catalog" {
		return Result{}, s.fail(err)
	}
	if err := s.pg().Exec(ctx, `ROLLBACK TO statement`).Close(); err != nil {
		return Result{}, s.fail(err)
	}
	return Result{}, statementError(told)
}

func (s *Session) run(ctx context.Context, text string, values []json.RawMessage, types []uint32, maxBytes int) (Result, error) {
	described, err := s.describe(ctx, text, types)
	if err != nil {
		return Result{}, err
	}
	if len(described.ParamOIDs) != len(values) {
		return Result{}, malformed("the statement has %d parameters, and was given %d", len(described.ParamOIDs), len(values))
	}
	oids := slices.Clone(described.ParamOIDs)
	for _, column := range described.Fields {
		oids = append(oids, column.DataTypeOID)
	}
	asked, err := s.learn(ctx, oids)
	if err == nil && asked { // asking has replaced the statement
		_, err = s.pg().Prepare(ctx, "", text, types)
	}
	if err != nil {
		return Result{}, err
	}
	known, params := s.types, make([][]byte, len(values))
	for i, value := range values {
		if params[i], err = paramText(known, described.ParamOIDs[i], value); err != nil {
			return Result{}, StatementError{"22023", fmt.Sprintf("parameter %d: %v", i+1, err)}
		}
	}
	reader := s.pg().ExecPrepared(ctx, "", params, nil, nil)
	rows := []byte{'['}
	for n := 0; reader.NextRow(); n++ {
		if n > 0 {
			rows = append(rows, ',')
		}
		if rows = appendRow(rows, known, reader.FieldDescriptions(), reader.Values()); n == MaxRows || len(rows) > maxBytes {
			s.pg().Conn().Close() // or the reader would take all the rest
			_, _ = reader.Close()
			return Result{}, fmt.Errorf("%w: a statement may return %d rows, of %d bytes in all", ErrOverLimit, MaxRows, maxBytes)
		}
	}
	tag, err := reader.Close()
	if tooLong(err) {
		err = fmt.Errorf("%w: a row has more than %d MiB", ErrOverLimit, maxMessage>>20)
	}
	return Result{append(rows, ']'), tag.RowsAffected()}, err
}

// describe opens the statement's savepoint, and learns the types of its parameters.
func (s *Session) describe(ctx context.Context, text string, types []uint32) (described *pgconn.StatementDescription, err error) {
	pipeline := s.pg().StartPipeline(ctx)
	if s.statements++; s.statements > 1 {
		pipeline.SendQueryParams(`RELEASE statement`, nil, nil, nil, nil)
	}
	pipeline.SendQueryParams(`SAVEPOINT statement`, nil, nil, nil, nil)
	pipeline.SendPrepare("", text, types)
	for err = pipeline.Sync(); err == nil && described == nil; {
		var result any
		result, err = pipeline.GetResults()
		switch result := result.(type) {
		case *pgconn.ResultReader:
			_, err = result.Close()
		case *pgconn.StatementDescription:
			described = result
		case nil:
			if err == nil {
				err = errors.New("the server did not describe the statement")
			}
		}
	}
	if closeErr := pipeline.Close(); err == nil {
		err = closeErr
	}
	return described, err
}

// withFilters puts each condition in its parameter's place, and the condition's own values after the others.
// Types are left to the server, but for those of a condition's numbers and booleans, which must not pass for text.
func withFilters(statement Statement) (text string, values []json.RawMessage, types []uint32) {
	values, types = make([]json.RawMessage, len(statement.Args)), make([]uint32, len(statement.Args))
	conditions := map[int]string{}
	for i, arg := range statement.Args {
		if values[i] = arg.Value; arg.Filter == nil {
			continue
		}
		condition := arg.Filter.SQL(filter.Postgres(len(values)))
		values[i], conditions[i+1] = json.RawMessage("true"), fmt.Sprintf("($%d::boolean AND %s)", i+1, condition.Where)
		for _, value := range condition.Params {
			values, types = append(values, json.RawMessage(value)), append(types, typeOf(value))
		}
	}
	return replaceParams(statement.Text, conditions), values, types
}

func typeOf(value filter.Value) uint32 {
	var whole int64
	switch {
	case value == "true" || value == "false":
		return pgtype.BoolOID
	case value == "null" || value[0] == '"':
		return 0
	case json.Unmarshal([]byte(value), &whole) == nil:
		return pgtype.Int8OID
	}
	return pgtype.NumericOID
}
