package resiliency

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/policy/hookwasm"
	"github.com/berth/berth/host/internal/policy/opawasm"
)

// hook is a question that a module can answer.
type hook struct {
	name       string
	entrypoint string
	call       abi.Call
}

var (
	retryHook = hook{abi.HookRetry, "resiliency/retry", abi.CallRetry}
	tripHook  = hook{abi.HookTrip, "resiliency/trip", abi.CallTrip}
	admitHook = hook{abi.HookAdmit, "resiliency/admit", abi.CallAdmit}
)

// situation is a hook's input, as Rego sees it. Times are milliseconds.
type situation struct {
	Target string          `json:"target"`
	Params json.RawMessage `json:"params,omitempty"`
	Policy *retry          `json:"policy,omitempty"`

	Attempt    int     `json:"attempt,omitempty"`
	Elapsed    float64 `json:"elapsed"`
	Status     int     `json:"status,omitempty"`
	RetryAfter float64 `json:"retryAfter,omitempty"`
	TimedOut   bool    `json:"timedOut,omitempty"`
	Random     float64 `json:"random"`

	Counts counts `json:"counts,omitzero"`

	InFlight   int64 `json:"inFlight"`
	LastSecond int64 `json:"lastSecond"`
}

type verdict struct {
	decided, yes bool
	wait         time.Duration
}

const maxWait = 24 * time.Hour

func decided(yes bool, waitMillis float64) (verdict, error) {
	if waitMillis < 0 {
		return verdict{}, fmt.Errorf("it asked for a wait of %v ms", waitMillis)
	}
	return verdict{true, yes, time.Duration(min(waitMillis, milliseconds(maxWait)) * float64(time.Millisecond))}, nil
}

type module interface {
	has(hook) bool
	ask(context.Context, hook, *situation) (verdict, error)
}

func (c *custom) has(h hook) bool { return c != nil && c.module != nil && c.module.has(h) }

type regoModule struct{ *opawasm.Module }

func (m regoModule) has(h hook) bool { return m.Has(h.entrypoint) }

// ask takes true, false, or an object such as {"retry": true, "wait": 500}.
func (m regoModule) ask(ctx context.Context, h hook, s *situation) (verdict, error) {
	input, err := json.Marshal(s)
	if err != nil {
		return verdict{}, err
	}
	result, err := m.Eval(ctx, nil, h.entrypoint, input)
	if err != nil || result == nil {
		return verdict{}, err
	}
	var wait float64
	var object map[string]json.RawMessage
	if json.Unmarshal(result, &object) == nil {
		if result = object[h.name]; object["wait"] != nil && json.Unmarshal(object["wait"], &wait) != nil {
			result = nil
		}
	}
	if answer := string(result); answer == "true" || answer == "false" {
		return decided(answer == "true", wait)
	}
	return verdict{}, fmt.Errorf(`%[1]s must be true, false or {"%[1]s": true or false, "wait": milliseconds}`, h.name)
}

type abiModule struct{ *hookwasm.Module }

func (m abiModule) has(h hook) bool { return m.Has(h.name) }

func (m abiModule) ask(ctx context.Context, h hook, s *situation) (verdict, error) {
	var reply abi.Verdict
	err := m.Call(ctx, h.call, &abi.Situation{
		Target: s.Target, Params: s.Params,
		Attempt: int64(s.Attempt), ElapsedMillis: int64(s.Elapsed),
		Status: int64(s.Status), RetryAfterMillis: int64(s.RetryAfter), TimedOut: s.TimedOut,
		Requests: s.Counts.Requests, TotalSuccesses: s.Counts.TotalSuccesses,
		TotalFailures: s.Counts.TotalFailures, ConsecutiveFailures: s.Counts.ConsecutiveFailures,
		InFlight: s.InFlight, LastSecond: s.LastSecond,
	}, &reply)
	if err != nil || !reply.Decided {
		return verdict{}, err
	}
	return decided(reply.Yes, float64(reply.WaitMillis))
}
