package measure

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/host/internal/app/wasmapp"
)

// maxSamples bounds the latencies that are kept, over all callers and rounds.
const maxSamples = 4 << 20

// Handler is a user's module, and the load to put on it.
type Handler struct {
	Wasm     []byte
	Settings wasmapp.Settings
	Setup
	// Call's Path is empty to take the module's first route that has no wildcard.
	Call
	Callers int
}

// Load is the result of [Handler.Run]. Durations are in nanoseconds.
type Load struct {
	Machine Machine `json:"machine"`
	Call    string  `json:"call"`
	Callers int     `json:"callers"`
	Size    int     `json:"size"`
	// Compile is a first deploy. ColdStart is the first call after a restart, with the code cached.
	Compile   time.Duration `json:"compile"`
	ColdStart time.Duration `json:"coldStart"`

	// Rate is calls a second, over the rounds in Rates.
	Rate  Spread        `json:"rate"`
	Rates []float64     `json:"rates"`
	P50   time.Duration `json:"p50"`
	P99   time.Duration `json:"p99"`

	// Memory is the linear memory of all Instances, in bytes.
	Instances int   `json:"instances"`
	Memory    int64 `json:"memory"`
}

// Run deploys the module to a host of its own and calls it, with no network between.
func (h Handler) Run(ctx context.Context, options Options) (load Load, err error) {
	load = Load{Machine: thisMachine(), Callers: h.Callers, Size: len(h.Wasm)}
	scratch, err := os.MkdirTemp("", "berth-bench")
	if err != nil {
		return load, err
	}
	defer os.RemoveAll(scratch)

	options.Progress("compiling")
	if load.Compile, err = h.deploy(ctx, scratch); err != nil {
		return load, err
	}
	load.Call = h.Verb + " " + h.Path
	r, err := startRig(ctx, scratch, h.Setup)
	if err != nil {
		return load, err
	}
	defer r.Close()
	started := time.Now()
	if err := r.call(ctx, h.Call); err != nil {
		return load, fmt.Errorf("%s: %w", load.Call, err)
	}
	load.ColdStart = time.Since(started)

	var latencies []time.Duration
	for round := 1; round <= options.Rounds; round++ {
		options.Progress(fmt.Sprintf("round %d of %d", round, options.Rounds))
		rate, sampled, err := h.round(ctx, r, options)
		if err != nil {
			return load, fmt.Errorf("%s: %w", load.Call, err)
		}
		load.Rates, latencies = append(load.Rates, rate), append(latencies, sampled...)
	}
	slices.Sort(latencies)
	load.Rate, load.P50, load.P99 = spreadOf(load.Rates), latencies[len(latencies)/2], latencies[len(latencies)*99/100]
	described := r.Apps()[0]
	load.Instances, load.Memory = described.Instances, described.Memory
	return load, nil
}

// deploy stores the module, and settles what to call.
func (h *Handler) deploy(ctx context.Context, scratch string) (time.Duration, error) {
	r, err := startRig(ctx, scratch, h.Setup)
	if err != nil {
		return 0, err
	}
	defer r.Close()
	started := time.Now()
	deployed, err := r.Deploy(ctx, appID, h.Wasm, h.Settings)
	took := time.Since(started)
	if err != nil || h.Path != "" {
		return took, err
	}
	for _, route := range deployed.Manifest.Routes {
		if words := strings.Fields(route); !strings.Contains(route, "{") {
			if h.Path = words[len(words)-1]; len(words) > 1 {
				h.Verb = words[0]
			}
			return took, nil
		}
	}
	return 0, fmt.Errorf("say what to call with --method; the module's routes are %q", deployed.Manifest.Routes)
}

func (h Handler) round(ctx context.Context, r rig, options Options) (rate float64, latencies []time.Duration, err error) {
	room := max(maxSamples/options.Rounds/h.Callers, 1)
	calls, samples := make([]int, h.Callers), make([][]time.Duration, h.Callers)
	callers, ctx := errgroup.WithContext(ctx)
	started := time.Now()
	for i := range h.Callers {
		callers.Go(func() error {
			made, kept := 0, []time.Duration(nil)
			for sent := time.Now(); made == 0 || sent.Sub(started) < options.Round; made++ {
				if err := errors.Join(r.call(ctx, h.Call), ctx.Err()); err != nil {
					return err
				}
				now := time.Now()
				// Past its room, a caller keeps a fair sample of all its calls.
				if len(kept) < room {
					kept = append(kept, now.Sub(sent))
				} else if at := rand.N(made + 1); at < room {
					kept[at] = now.Sub(sent)
				}
				sent = now
			}
			calls[i], samples[i] = made, kept
			return nil
		})
	}
	err = callers.Wait()
	for _, made := range calls {
		rate += float64(made)
	}
	return rate / time.Since(started).Seconds(), slices.Concat(samples...), err
}
