package policyset

import (
	"context"
	"encoding/json"

	"github.com/berth/berth/abi"
)

// cerbos returns the part's module if that has policies of Cerbos's.
func (p part) cerbos() *compiled {
	if m, isOurs := p.decider.(*compiled); isOurs && m.Has(cerbosEffectEntrypoint) {
		return m
	}
	return nil
}

// decideAll gives the verdict of all the forms in the part.
func (p part) decideAll(ctx context.Context, access *abi.Access, explain, ownMayAllow bool) (abi.Decision, error) {
	own, err := p.decide(ctx, access, explain)
	if own.Effect == abi.EffectAllow && !ownMayAllow {
		own = abi.Decision{}
	}
	m := p.cerbos()
	if m == nil || err != nil || own.Effect == abi.EffectDeny {
		return own, err
	}
	theirs, err := m.decideAt(ctx, cerbosEffectEntrypoint, cerbosExplanationEntrypoint, access, explain)
	if theirs.Effect == abi.EffectNone {
		return own, err
	}
	return theirs, err
}

// filterAll is decideAll for a filter. If the part is alone, it may leave out a denial that changes nothing.
func (p part) filterAll(ctx context.Context, access *abi.Access, alone, ownMayAllow bool) (f abi.Filter, err error) {
	m := p.cerbos()
	if m == nil || m.program == nil {
		if f, err = p.filter(ctx, access); !ownMayAllow {
			f.Allow = nil
		}
		return f, err
	}
	hasOwn := m.Has(effectEntrypoint)
	input := appendCerbosInput(nil, access)
	if hasOwn {
		input = appendInput(nil, access)
	}
	if !ownMayAllow {
		input = append(input[:len(input)-1], `,"onlyCerbosAllows":true}`...)
	}
	if f.Allow, f.Deny, err = m.program.Filter(ctx, input); alone && !hasOwn {
		f.Deny = nil
	}
	return f, err
}

// Outputs returns what the output blocks of Cerbos's rules give for an access, each a JSON object.
func (s *Set) Outputs(ctx context.Context, access *abi.Access) (outputs []json.RawMessage, err error) {
	for _, p := range s.parts {
		if m := p.cerbos(); m != nil && err == nil {
			err = m.eval(ctx, cerbosOutputsEntrypoint, access, func(value []byte) error {
				var more []json.RawMessage
				err := json.Unmarshal(value, &more)
				outputs = append(outputs, more...)
				return err
			})
		}
	}
	return outputs, err
}
