package gatekeeper

import (
	"slices"
	"strconv"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/wire/jsonscan"
)

func (r Result) effectName() string {
	if r.Allowed() {
		return "EFFECT_ALLOW"
	}
	return "EFFECT_DENY"
}

// reason says which rule decided, or why none did.
func (r Result) reason() string {
	switch {
	case r.Err != nil:
		return "error: " + r.Err.Error()
	case r.Rule == "" && !r.Allowed():
		return "no rule allows it"
	}
	return r.Rule
}

// Response returns the JSON answer to the request, from what Check made of its accesses.
func (c *CheckRequest) Response(results []Result, version string) []byte {
	out := append(make([]byte, 0, 64+96*len(results)), `{"allowed":`...)
	out = strconv.AppendBool(out, !slices.ContainsFunc(results, func(r Result) bool { return !r.Allowed() }))
	out = append(out, `,"results":[`...)
	accesses := c.Accesses
	for _, count := range c.counts {
		out = appendString(append(out, `{"resource":{"kind":`...), accesses[0].Kind)
		out = appendString(append(out, `,"id":`...), accesses[0].ResourceID)
		out = appendByAction(append(out, `},"actions":`...), accesses[:count], results, Result.effectName)
		if c.Explain {
			out = appendByAction(append(out, `,"rules":`...), accesses[:count], results, Result.reason)
		}
		out = append(appendOutputs(out, results[:count]), "},"...)
		accesses, results = accesses[count:], results[count:]
	}
	out[len(out)-1] = ']'
	if c.Explain {
		out = appendString(append(out, `,"policyVersion":`...), version)
	}
	return append(out, '}')
}

func appendByAction(out []byte, accesses []abi.Access, results []Result, describe func(Result) string) []byte {
	out = append(out, '{')
	for i := range accesses {
		out = append(appendString(out, accesses[i].Action), ':')
		out = append(appendString(out, describe(results[i])), ',')
	}
	out[len(out)-1] = '}'
	return out
}

func appendOutputs(out []byte, results []Result) []byte {
	before, separator := len(out), `,"outputs":[`
	for _, r := range results {
		for _, output := range r.Outputs {
			out, separator = append(append(out, separator...), output...), ","
		}
	}
	if len(out) > before {
		out = append(out, ']')
	}
	return out
}

func appendString(out []byte, text string) []byte { return jsonscan.AppendString(out, []byte(text)) }
