// Package gatekeeper is the building block for authorization. It holds a host's
// policies, answers checks and filters, and can stand before the other blocks.
//
// Deny wins, no rule means deny, and an error means deny.
package gatekeeper

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/policy/gatekeeper/policyset"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/filter"
	"github.com/berth/berth/policies"
)

const (
	// MaxDecisions bounds the actions of all the resources in one check.
	MaxDecisions = 10_000
	// maxInput bounds the inputs of one check's decisions together. Each repeats what they share.
	maxInput = 64 << 20
	// maxDuration bounds a check of many resources, and a filter.
	maxDuration = 5 * time.Second
)

var (
	errNoFilter = fault.Kind{Code: "ERR_GATEKEEPER_NO_FILTER", HTTP: http.StatusUnprocessableEntity, GRPC: codes.FailedPrecondition}
	errFailed   = fault.Kind{Code: "ERR_GATEKEEPER", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errRefused  = fault.Kind{Code: "ERR_POLICY_REFUSED", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
)

// System is the backend for the host's own records, which is opened on first use.
type System interface {
	Backend() (components.Backend, error)
	Opened() components.Backend
}

// Options configures a Service.
type Options struct {
	Sandbox *sandbox.Engine
	Logger  *slog.Logger
	// Metrics, if set, returns those of the app that asks.
	Metrics func(appID string) *metrics.Set
	// System keeps the policies that are put, under Namespace. Only Change requires it.
	System    System
	Namespace string
	// Folder, if set, holds policy files, and is watched.
	Folder string
	// AuditLog, if set, is the file that decisions are appended to.
	AuditLog string
}

// Service is a host's gatekeeper. It is safe for concurrent use.
type Service struct {
	Options
	audit   *auditLog // nil without one
	current atomic.Pointer[generation]
	stop    func()

	// updating lets one change through at a time, and guards what follows.
	updating sync.Mutex
	sources  sources
	// What was wrong with the latest content of the folder, and of the store.
	folderErr, storedErr error

	lastLogged atomic.Int64 // the second in which a failed decision was last logged
}

// generation is a set of policies while it is in force.
type generation struct {
	*policyset.Set
	// inUse is held for reading by each request, and for good once the set is replaced.
	inUse sync.RWMutex
}

// enter returns the policies that a request is to use throughout.
func (s *Service) enter() *generation {
	for {
		if g := s.current.Load(); g.inUse.TryRLock() {
			return g
		}
	}
}

// Result is the answer for one access.
type Result struct {
	abi.Decision
	// Err is why a policy could not decide, and so denied.
	Err error
	// Outputs come from Cerbos's rules.
	Outputs []json.RawMessage
}

// Allowed reports whether the access may go ahead.
func (r Result) Allowed() bool { return r.Effect == abi.EffectAllow }

// Check decides each access by one version of the policies, which it returns.
// With explain, results name their rules. The accesses are normalized in place.
func (s *Service) Check(ctx context.Context, appID string, accesses []abi.Access, explain bool) (results []Result, version string, err error) {
	size := 0
	for i := range accesses {
		if size += abi.Size(&accesses[i]); size > maxInput {
			return nil, "", fault.TooLarge.Errorf("with the principal and the resource counted for each action, the check is over %d MiB", maxInput>>20)
		}
		if err := policyset.Normalize(&accesses[i]); err != nil {
			return nil, "", fault.Malformed.Wrap(err)
		}
	}
	if len(accesses) > 1 { // the sandbox bounds one alone, without a timer
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, maxDuration)
		defer cancel()
	}
	g := s.enter()
	defer g.inUse.RUnlock()

	results = make([]Result, len(accesses))
	for i := range accesses {
		r := &results[i]
		*r = s.decide(ctx, g, appID, &accesses[i], explain)
		switch {
		case ctx.Err() != nil:
			return nil, "", errFailed.Errorf("the check was cut short: %w", ctx.Err())
		case errors.Is(r.Err, sandbox.ErrBusy):
			return nil, "", fault.Busy.Errorf("too many checks are waiting")
		case errors.Is(r.Err, policyset.ErrNotLoaded):
			return nil, "", fault.Malformed.Wrap(r.Err)
		case r.Err != nil:
			if now := time.Now().Unix(); s.lastLogged.Swap(now) != now {
				s.Logger.WarnContext(ctx, "a policy failed, so the check was denied", "app_id", appID, "error", r.Err)
			}
		}
	}
	if err := s.audit.checked(ctx, appID, g.Version, accesses, results); err != nil {
		return nil, "", err
	}
	return results, g.Version, nil
}

// decide makes one decision, and records it.
func (s *Service) decide(ctx context.Context, g *generation, appID string, access *abi.Access, explain bool) (r Result) {
	start := metrics.Now()
	ctx, span := telemetry.Child(ctx, telemetry.Internal, "policy", access.Kind)
	r.Decision, r.Err = g.Decide(ctx, access, explain || s.audit != nil || span.Kept())
	if r.Err == nil {
		if r.Outputs, r.Err = g.Outputs(ctx, access); r.Err != nil {
			r.Decision = abi.Decision{Effect: abi.EffectDeny}
		}
	}
	effect := "deny"
	if r.Err != nil {
		effect = "error"
	} else if r.Allowed() {
		effect = "allow"
	}
	if s.Metrics != nil {
		s.Metrics(appID).Since(start, metrics.Decision, metrics.Labels{effect})
	}
	span.Set("berth.policy.action", access.Action)
	span.Set("berth.policy.effect", effect)
	span.Set("berth.policy.rule", r.Rule)
	span.End(r.Err)
	return r
}

// Filter returns the condition under which Check allows a resource of the access's kind.
func (s *Service) Filter(ctx context.Context, appID string, access abi.Access) (filter.Expr, error) {
	access.ResourceID, access.ResourceAttr = "", nil
	if access.Action == "" {
		access.Action = "read"
	}
	if err := policyset.Normalize(&access); err != nil {
		return filter.Nothing, fault.Malformed.Wrap(err)
	}
	ctx, cancel := context.WithTimeout(ctx, maxDuration)
	defer cancel()
	g := s.enter()
	defer g.inUse.RUnlock()

	ctx, span := telemetry.Child(ctx, telemetry.Internal, "policy filter", access.Kind)
	condition, err := g.Filter(ctx, &access)
	span.End(err)
	if auditErr := s.audit.filtered(ctx, appID, g.Version, &access, err); auditErr != nil {
		return filter.Nothing, auditErr
	}
	if errors.Is(err, policyset.ErrNotLoaded) {
		return filter.Nothing, fault.Malformed.Wrap(err)
	}
	if errors.Is(err, policies.ErrNoFilter) {
		return filter.Nothing, errNoFilter.Wrap(err)
	}
	return condition, errFailed.Wrap(err)
}
