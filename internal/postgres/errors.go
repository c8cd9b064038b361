package postgres

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/berth/berth/components"
)

// The SQLSTATE codes that are told apart.
const (
	serializationFailure  = "40001"
	deadlockDetected      = "40P01"
	lockNotAvailable      = "55P03"
	uniqueViolation       = "23505"
	readOnlyTransaction   = "25006"
	insufficientPrivilege = "42501"
	cannotConnectNow      = "57P03"
	diskFull              = "53100"
	outOfMemory           = "53200" // also for want of room for locks
)

var errClosed = components.WithFate(components.NotAttempted, errors.New("the connection to PostgreSQL has been closed"))

// rejection returns the error with which the server turned a statement down, and so undid its
// transaction. It is nil if the connection broke instead, which leaves open what happened.
func rejection(err error) *pgconn.PgError {
	told, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || told.Severity != "ERROR" && told.SeverityUnlocalized != "ERROR" || strings.HasPrefix(told.Code, "08") {
		return nil
	}
	return told
}

func codeOf(err error) string {
	if told := rejection(err); told != nil {
		return told.Code
	}
	return ""
}

// IsStarting reports whether a server is there, and does not take connections yet.
func IsStarting(err error) bool {
	told, ok := errors.AsType[*pgconn.PgError](err)
	return ok && told.Code == cannotConnectNow
}

// collided reports whether a transaction failed only for meeting another.
func collided(err error) bool {
	code := codeOf(err)
	return code == serializationFailure || code == deadlockDetected || code == lockNotAvailable
}

// explain gives the error of a statement that was sent its fate.
func (b *backend) explain(err error, changes bool) error {
	if err == nil {
		return nil
	}
	explained, code := b.named(err), codeOf(err)
	switch {
	case code == "" && changes && !pgconn.SafeToRetry(err):
		return components.WithFate(components.InDoubt, explained)
	case code == diskFull:
		return fmt.Errorf("%w: %w", components.ErrFull, explained)
	case code != "" && (code[:2] == "22" || code[:2] == "23" || code[:2] == "54"): // bad data, a constraint, a limit
		return components.WithFate(components.Refused, explained)
	}
	return components.WithFate(components.NotAttempted, explained)
}

func (b *backend) named(err error) error { return fmt.Errorf("PostgreSQL at %s: %w", b.servers, err) }

// unsent is for an error from before a statement was sent.
func (b *backend) unsent(err error) error {
	return components.WithFate(components.NotAttempted, b.named(err))
}

func refuse(format string, args ...any) error {
	return components.WithFate(components.Refused, fmt.Errorf(format, args...))
}
