// Package bindings is the building block that joins apps to outside systems: it carries out
// operations on output bindings, and delivers the events of input bindings.
package bindings

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Options are those that every type of binding takes.
const Options = "direction route deduplicationWindow"

// defaultDeduplicate is how long an event's id is remembered.
const defaultDeduplicate = 24 * time.Hour

var errInvoke = fault.Kind{Code: "ERR_INVOKE_OUTPUT_BINDING", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}

// ErrNoOutput means that the caller has no output binding of some name.
var ErrNoOutput = errors.New("couldn't find output binding")

// Binding is a binding as one app sees it. A side that it lacks, or that its direction leaves out, is nil.
type Binding struct {
	*scope.Component
	output    components.OutputBinding
	input     components.InputBinding
	timetable components.Timetable

	asInput     app.Input
	deduplicate time.Duration
}

// Bind gives an app its view of a binding.
func Bind(component *scope.Component) (scope.Resource, error) {
	options := component.Options
	in, out, err := components.Directions(options)
	if err != nil {
		return nil, err
	}
	b := &Binding{Component: component, deduplicate: defaultDeduplicate, asInput: app.Input{
		Name: component.Name, Route: strings.TrimSpace(options.Get("route")), Declared: in && strings.TrimSpace(options.Get("direction")) != "",
	}}
	if out {
		b.output, _ = component.Impl.(components.OutputBinding)
	}
	if in {
		b.input, _ = component.Impl.(components.InputBinding)
		b.timetable, _ = component.Impl.(components.Timetable)
	}
	if text := options.Get("deduplicationWindow"); text != "" {
		if b.deduplicate, err = time.ParseDuration(text); err != nil || b.deduplicate < time.Second {
			return nil, errors.New("option deduplicationWindow must be a duration of a second or more, such as 1h")
		}
	}
	if b.output == nil && !b.isInput() {
		component.Owner.Logger.Warn("a binding does nothing, since its type does not work in its direction", "component", b.Name, "type", b.Type)
	}
	return b, nil
}

func (b *Binding) isInput() bool { return b.input != nil || b.timetable != nil }

// Capabilities returns the binding's sides, in the words of Dapr's metadata API.
func (b *Binding) Capabilities() (sides []string) {
	if b.isInput() {
		sides = append(sides, "INPUT_BINDING")
	}
	if b.output != nil {
		sides = append(sides, "OUTPUT_BINDING")
	}
	return sides
}

// InputsOf returns an app's input bindings.
func InputsOf(owner *scope.Scope) (inputs []app.Input) {
	for _, b := range scope.All[*Binding](owner) {
		if b.isInput() {
			inputs = append(inputs, b.asInput)
		}
	}
	return inputs
}

// Output returns an output binding, if the caller may carry out the operation on it.
func Output(ctx context.Context, caller *scope.Scope, name, operation string) (*Binding, error) {
	if operation == "" {
		return nil, invokeFailure(name, errors.New("operation field is missing from request"))
	}
	b, ok := scope.Lookup[*Binding](caller, name)
	if !ok || b.output == nil {
		return nil, invokeFailure(name, fmt.Errorf("%w %s", ErrNoOutput, name))
	}
	if known := b.output.Operations(); !slices.Contains(known, operation) {
		return nil, invokeFailure(name, fmt.Errorf("binding %s does not support operation %.100s. supported operations:%s", name, operation, strings.Join(known, " ")))
	}
	return b, caller.Guard.Binding(ctx, name, b.Type, operation)
}

func invokeFailure(name string, err error) error {
	return errInvoke.Errorf("error invoking output binding %s: %w", name, err)
}

// Invoke carries out an operation. With an error it may still return what the outside system answered.
func Invoke(ctx context.Context, caller *scope.Scope, name string, request components.BindingRequest) (response components.BindingResponse, err error) {
	b, err := Output(ctx, caller, name, request.Operation)
	if err != nil {
		return response, err
	}
	err = b.Call(ctx, request.Operation, func(ctx context.Context) (err error) {
		traced := request
		traced.Metadata = withTrace(ctx, request.Metadata)
		response, err = b.output.Invoke(ctx, traced)
		return err
	})
	switch components.FateOf(err) {
	case components.Done:
		return response, nil
	case components.NotAttempted:
		err = fault.Outage.On(err)
	}
	return response, invokeFailure(name, err)
}

func withTrace(ctx context.Context, given map[string]string) map[string]string {
	trace, metadata := telemetry.Headers(ctx), make(map[string]string, len(given)+2)
	maps.Copy(metadata, given)
	for name, value := range map[string]string{"traceparent": trace.Parent, "tracestate": trace.State, "baggage": telemetry.Baggage(ctx)} {
		if value != "" {
			metadata[name] = value
		}
	}
	return metadata
}
