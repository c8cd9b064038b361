// Package policy is for writing a policy module in Go: one that the gatekeeper
// or a resiliency target consults. It is built like an app.
//
//	func init() {
//		policy.OnCheck(func(a *abi.Access) (abi.Decision, error) {
//			if slices.Contains(a.Roles, "admin") {
//				return abi.Decision{Effect: abi.EffectAllow, Rule: "admins"}, nil
//			}
//			return abi.Decision{}, nil // no opinion
//		})
//	}
//
// Hooks are plain functions, to be tested by calling them. They can log, and
// make no other host call. An error denies a check, and leaves a resiliency
// decision to the built-in module.
package policy

import (
	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// OnCheck has hook take part in every check.
func OnCheck(hook func(*abi.Access) (abi.Decision, error)) { on(abi.HookCheck, abi.CallCheck, hook) }

// OnFilter has hook say, as conditions, what the check hook allows and denies.
// Without it the host can give no filters.
func OnFilter(hook func(*abi.Access) (abi.Filter, error)) { on(abi.HookFilter, abi.CallFilter, hook) }

// OnRetry has hook decide whether a failed attempt is retried, and when.
func OnRetry(hook func(*abi.Situation) (abi.Verdict, error)) { on(abi.HookRetry, abi.CallRetry, hook) }

// OnTrip has hook decide whether a failure opens the circuit breaker.
func OnTrip(hook func(*abi.Situation) (abi.Verdict, error)) { on(abi.HookTrip, abi.CallTrip, hook) }

// OnAdmit has hook decide, before each attempt, whether it is made.
func OnAdmit(hook func(*abi.Situation) (abi.Verdict, error)) { on(abi.HookAdmit, abi.CallAdmit, hook) }

// frame is a pointer to a frame's struct.
type frame[T any] interface {
	*T
	abi.Frame
}

func on[In, Out any, Request frame[In], Reply frame[Out]](name string, call abi.Call, hook func(Request) (Out, error)) {
	link.Manifest.Hooks = append(link.Manifest.Hooks, name)
	link.Handle(call, func(request Request) (abi.Frame, error) {
		reply, err := hook(request)
		return Reply(&reply), err
	})
}
