package bindings

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/wire/fault"
)

var errEnded = errors.New("the source ended its events")

// read takes the binding's events until stopping ends. The source stays open
// for the deliveries in progress, so that it hears their outcomes.
func (in *input) read(stopping context.Context) {
	// Each delivery holds it for reading, so that stopping can wait for them all.
	var deliveries sync.RWMutex
	handle := func(ctx context.Context, event components.BindingEvent) ([]byte, error) {
		if deliveries.TryRLock() {
			reply, err := in.handle(ctx, stopping, event)
			deliveries.RUnlock()
			if err == nil || stopping.Err() == nil {
				return reply, err
			}
		}
		<-ctx.Done() // a source that was refused now would only send it here again
		return nil, ctx.Err()
	}
	stop := start(func(ctx context.Context) {
		in.persist(ctx, "an input binding cannot be read; trying again until it can", func() error {
			return cmp.Or(in.input.Read(ctx, handle), errEnded)
		})
	})

	<-stopping.Done()
	defer time.AfterFunc(in.Drain, stop).Stop()
	deliveries.Lock()
	defer deliveries.Unlock()
	stop()
}

// handle delivers an event, and waits out what is not its handler's failure.
func (in *input) handle(ctx, stopping context.Context, event components.BindingEvent) ([]byte, error) {
	seal := new(txn.Seal)
	if event.ID != "" {
		seal.Once = components.Mark{Key: txn.OnceKey(in.Owner.Namespace, in.Owner.AppID, "bindings", in.Name, event.ID), TTL: in.deduplicate}
	}
	waiting, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(stopping, cancel)()

	for turns, interruptions := 1, 0; ; turns++ {
		if err := cmp.Or(stopping.Err(), in.Replica.Await(waiting, app.Healthy)); err != nil {
			return nil, err
		}
		reply, err := in.deliver(ctx, event, seal)
		if err == nil || ctx.Err() != nil {
			return reply, err
		}
		if !fault.Waits(err, interruptions) && !seal.InDoubt() {
			in.logger.Warn("a binding's event failed, and is left to its source", "id", event.ID, "error", err)
			pause(waiting, 3) // many sources send it again at once
			return nil, err
		}
		if fault.BlameOf(err) == fault.Interruption {
			interruptions++
		}
		if turns == 1 && fault.KindOf(err) != fault.Busy {
			in.logger.Warn("a binding's event waits", "id", event.ID, "error", err)
		}
		if !pause(waiting, turns) {
			return nil, err
		}
	}
}

// deliver gives the app one turn at an event, under the binding's inbound policy.
func (in *input) deliver(ctx context.Context, event components.BindingEvent, seal *txn.Seal) ([]byte, error) {
	owner, start := in.Owner, metrics.Now()
	ctx, span := owner.Tracer.Begin(ctx, telemetry.TraceHeaders{
		Parent: event.Metadata["traceparent"], State: event.Metadata["tracestate"], Baggage: event.Metadata["baggage"],
	}, telemetry.Consumer, "binding", in.Name)
	span.Set("dapr.component.type", in.Type)

	var reply app.BindingReply
	err := in.Deliver(ctx, func(ctx context.Context) (err error) {
		reply, err = in.receiver.DeliverBinding(ctx, &app.BindingEvent{Input: in.asInput, BindingEvent: event, Seal: seal})
		if errors.Is(err, app.ErrDrop) {
			in.logger.WarnContext(ctx, "a binding's event was dropped", "id", event.ID, "reason", err)
			return nil
		}
		return err
	})
	if err == nil {
		in.forward(ctx, reply)
	}
	span.End(err)
	if fault.BlameOf(err) != fault.Outage {
		owner.Metrics.Since(start, metrics.InputBinding, metrics.Labels{in.Name, metrics.Success(err)})
		owner.Metrics.Handled(start, "binding", err == nil)
	}
	return reply.Data, err
}

// forward sends a reply to the output bindings that it names. As in Dapr, a failure there does not fail the event.
func (in *input) forward(ctx context.Context, reply app.BindingReply) {
	send := func(name string) bool {
		_, err := Invoke(ctx, in.Owner, name, components.BindingRequest{Operation: "create", Data: reply.Data})
		if err != nil {
			in.logger.ErrorContext(ctx, "the app's reply to an event was not passed on", "error", err)
		}
		return err == nil
	}
	var sending sync.WaitGroup
	for _, name := range reply.To[:min(len(reply.To), maxForwards)] {
		if reply.Parallel {
			sending.Go(func() { send(name) })
		} else if !send(name) {
			break
		}
	}
	sending.Wait()
	if len(reply.To) > maxForwards {
		in.logger.ErrorContext(ctx, "the app's reply to an event names too many output bindings, and reached only the first", "limit", maxForwards)
	}
}

// maxForwards is how many output bindings one reply may name.
const maxForwards = 100
