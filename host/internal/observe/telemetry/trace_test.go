package telemetry

import (
	"context"
	"testing"

	"go.opentelemetry.io/otel/trace"
)

func TestUnsampledCallsNeverReachTheSDK(t *testing.T) {
	tracer := new(Tracer)
	tracer.Record(&Recording{Rate: func() float64 { return 0 }, Provider: func() trace.TracerProvider { panic("a provider was asked for") }})
	ctx, _ := tracer.Begin(t.Context(), TraceHeaders{}, Server, "GET", "/")
	allocations := testing.AllocsPerRun(100, func() {
		ctx, outer := tracer.Start(ctx, Server, "GET", "/")
		_, inner := Child(ctx, Client, "get", "statestore")
		inner.Set("key", "value")
		inner.End(nil)
		outer.EndHTTP(200, nil)
	})
	if allocations != 0 || Headers(ctx).Parent[53:] != "00" {
		t.Errorf("%v allocations, in trace %q", allocations, Headers(ctx).Parent)
	}
}

// Whatever comes in, what goes out is valid, and is passed on unchanged by the next host.
func FuzzHeaders(f *testing.F) {
	f.Add("00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01", "a=b,c=d")
	f.Add("00-00000000000000000000000000000000-00f067aa0ba902b7-01", "a=b")
	f.Add("01-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-fe-more", "a=b;c")
	f.Add("\xff", "\n")
	f.Fuzz(func(t *testing.T, parent, state string) {
		out := Headers(Continue(context.Background(), TraceHeaders{parent, state, state}))
		if again := Headers(Continue(context.Background(), out)); !out.parse().IsValid() || again != out {
			t.Errorf("%q became %q", out, again)
		}
	})
}
