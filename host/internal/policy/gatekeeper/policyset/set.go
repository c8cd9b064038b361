// Package policyset compiles policy files of every form into one decision:
// deny wins, and no rule means deny.
package policyset

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"path"
	"slices"
	"strings"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/internal/filter"
	"github.com/berth/berth/policies"
)

// decider is one loaded module.
type decider interface {
	// decide names the rule if asked to.
	decide(ctx context.Context, access *abi.Access, explain bool) (abi.Decision, error)
	filter(ctx context.Context, access *abi.Access) (abi.Filter, error)
	pool() *sandbox.Pool
}

// part is a decider, with the hash of what it was built from.
type part struct {
	decider
	hash string
}

// Set is one version of the policies. The zero Set denies everything.
type Set struct {
	// Version changes with the name or content of any file.
	Version string
	parts   []part
}

// Compiler builds sets.
type Compiler struct {
	Sandbox *sandbox.Engine
	Logger  *slog.Logger
}

// Compile loads the files, sharing with an earlier set the modules that have not changed.
func (c Compiler) Compile(ctx context.Context, files []policies.File, earlier *Set) (*Set, error) {
	files = slices.SortedFunc(slices.Values(files), func(a, b policies.File) int { return strings.Compare(a.Name, b.Name) })
	set := &Set{Version: Hash(files...)}
	add := func(hash string, load func() (decider, error)) error {
		if i := slices.IndexFunc(earlier.parts, func(p part) bool { return p.hash == hash }); i >= 0 {
			set.parts = append(set.parts, earlier.parts[i])
			return nil
		}
		d, err := load()
		if err == nil {
			set.parts = append(set.parts, part{d, hash})
		}
		return err
	}

	sorted, err := sortOut(files)
	if err != nil {
		return nil, err
	}
	program, err := policies.Gatekeeper(sorted.sources)
	if err != nil {
		return nil, err
	}
	data := program.Data()
	var errs []error
	if slices.ContainsFunc(sorted.sources, func(f policies.File) bool { return FormOf(f.Name) != Data }) {
		errs = append(errs, add(Hash(sorted.sources...), func() (decider, error) { return c.loadProgram(ctx, program, data) }))
	}
	for _, m := range sorted.modules {
		if m.data == nil {
			m.data = data
		}
		hash := Hash(append(m.sources, m.File, policies.File{Content: m.data})...)
		if err := add(hash, func() (decider, error) { return c.loadModule(ctx, m) }); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", m.Name, err))
		}
	}
	if err := errors.Join(errs...); err != nil {
		set.CloseExcept(earlier)
		return nil, err
	}
	return set, nil
}

// Hash returns a short digest of files in the given order.
func Hash(files ...policies.File) string {
	hash := sha256.New()
	for _, file := range files {
		fmt.Fprintf(hash, "%q %d\n", file.Name, len(file.Content))
		hash.Write(file.Content)
	}
	return hex.EncodeToString(hash.Sum(nil)[:12])
}

// CloseExcept frees the modules that the other set does not share.
func (s *Set) CloseExcept(other *Set) {
	for _, p := range s.parts {
		if !slices.ContainsFunc(other.parts, func(kept part) bool { return kept.pool() == p.pool() }) {
			p.pool().Close()
		}
	}
}

// Close frees the set's modules.
func (s *Set) Close() { s.CloseExcept(new(Set)) }

// Decide answers for an access that [Normalize] has accepted. The effect is
// never EffectNone, and with an error it is EffectDeny.
func (s *Set) Decide(ctx context.Context, access *abi.Access, explain bool) (abi.Decision, error) {
	result := abi.Decision{Effect: abi.EffectDeny}
	ownMayAllow, err := s.reachesOwnForms(ctx, access)
	if err != nil {
		return result, err
	}
	for _, p := range s.parts {
		switch decision, err := p.decideAll(ctx, access, explain, ownMayAllow); {
		case err != nil:
			return abi.Decision{Effect: abi.EffectDeny}, err
		case decision.Effect == abi.EffectNone:
		case decision.Effect != abi.EffectAllow:
			return abi.Decision{Effect: abi.EffectDeny, Rule: decision.Rule}, nil
		case result.Effect != abi.EffectAllow:
			result = decision
		}
	}
	return result, nil
}

// Filter returns the condition under which Decide allows a resource of the access's kind.
func (s *Set) Filter(ctx context.Context, access *abi.Access) (filter.Expr, error) {
	allowed, denied := filter.Nothing, filter.Nothing
	ownMayAllow, err := s.reachesOwnForms(ctx, access)
	if err != nil {
		return filter.Nothing, err
	}
	for _, p := range s.parts {
		conditions, err := p.filterAll(ctx, access, len(s.parts) == 1, ownMayAllow)
		if err == nil {
			err = errors.Join(widen(&allowed, conditions.Allow), widen(&denied, conditions.Deny))
		}
		if err != nil {
			return filter.Nothing, err
		}
	}
	return filter.And(allowed, filter.Not(denied)), nil
}

func widen(condition *filter.Expr, text []byte) error {
	if text == nil {
		return nil
	}
	more, err := filter.Parse(text)
	*condition = filter.Or(*condition, more)
	return err
}

// Form is what a file holds, going by its name.
type Form string

// The forms. Test files belong to `berth policy test`, and a host passes over them.
const (
	Rego   Form = "rego"
	Rules  Form = "rules"
	Data   Form = "data"
	Module Form = "module"
	Bundle Form = "bundle"
	Test   Form = "test"
)

// FormOf returns "" for a file that has nothing to do with policies.
func FormOf(name string) Form {
	base := strings.ToLower(path.Base(name))
	extension := path.Ext(base)
	stem := strings.TrimSuffix(base, extension)
	switch {
	case strings.HasSuffix(base, ".tar.gz"), extension == ".tgz":
		return Bundle
	case extension == ".wasm":
		return Module
	case !slices.Contains([]string{".rego", ".yaml", ".yml", ".json"}, extension):
		return ""
	case strings.HasSuffix(stem, "_test"):
		return Test
	case extension == ".rego":
		return Rego
	case stem == "data":
		return Data
	default:
		return Rules
	}
}
