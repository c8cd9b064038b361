// Package measure is berth bench: it times guest and native paths on this machine.
package measure

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/berth/berth/internal/version"
)

// Machine says where figures were taken.
type Machine struct {
	Berth    string `json:"berth"`
	Platform string `json:"platform"`
	CPUs     int    `json:"cpus"`
}

func thisMachine() Machine {
	return Machine{Berth: version.Berth(), Platform: runtime.GOOS + "/" + runtime.GOARCH, CPUs: runtime.GOMAXPROCS(0)}
}

// Options say how long to measure.
type Options struct {
	Rounds int
	// Round is how long each path runs in each round.
	Round time.Duration
	// Progress is told what is being done.
	Progress func(doing string)
}

// Spread is a figure's median over the rounds, with its extremes.
type Spread struct {
	Median float64 `json:"median"`
	Least  float64 `json:"least"`
	Most   float64 `json:"most"`
}

func spreadOf(values []float64) Spread {
	sorted := slices.Sorted(slices.Values(values))
	return Spread{Median: sorted[len(sorted)/2], Least: sorted[0], Most: sorted[len(sorted)-1]}
}

// Comparison is the result of [Compare].
type Comparison struct {
	Machine Machine `json:"machine"`
	Rounds  int     `json:"rounds"`
	Works   []Work  `json:"works"`
	// Skipped says what could not be measured, and why.
	Skipped string `json:"skipped,omitempty"`
}

// Work is one thing to do, and the ways of doing it. The first is the baseline.
type Work struct {
	Name  string  `json:"name"`
	Paths []*Path `json:"paths"`
}

// Path is one way of doing a piece of work.
type Path struct {
	Name  string `json:"name"`
	Guest bool   `json:"guest"`
	// Nanoseconds is the time of one call, and Ratio that time over the baseline's in the same round.
	Nanoseconds Spread `json:"nanoseconds"`
	Ratio       Spread `json:"ratio"`

	// run does the work once, and fails if the answer is wrong.
	run   func(context.Context) error
	times []float64
}

// time runs the path for about that long, and returns the nanoseconds of one call.
func (p *Path) time(ctx context.Context, d time.Duration) (float64, error) {
	started, calls := time.Now(), 0
	// In growing batches, since reading the clock takes longer than some paths do.
	for batch := 1; calls == 0 || time.Since(started) < d; batch = min(2*batch, max(calls/8, 1)) {
		for range batch {
			if err := p.run(ctx); err != nil {
				return 0, fmt.Errorf("%s: %w", p.Name, err)
			}
		}
		if calls += batch; ctx.Err() != nil {
			return 0, ctx.Err()
		}
	}
	return float64(time.Since(started)) / float64(calls), nil
}

// interleave gives every path a turn in each round, so that the machine's moods touch all alike.
func interleave(ctx context.Context, works []Work, options Options) error {
	for round := range options.Rounds + 1 { // the first only warms up
		for _, work := range works {
			doing := fmt.Sprintf("round %d of %d: %s", round, options.Rounds, work.Name)
			if round == 0 {
				doing = "warming up: " + work.Name
			}
			options.Progress(doing)
			for _, path := range work.Paths {
				nanoseconds, err := path.time(ctx, options.Round)
				if err != nil {
					return fmt.Errorf("%s: %w", work.Name, err)
				}
				if round > 0 {
					path.times = append(path.times, nanoseconds)
				}
			}
		}
	}
	for _, work := range works {
		for _, path := range work.Paths {
			ratios := make([]float64, options.Rounds)
			for round := range ratios {
				ratios[round] = path.times[round] / work.Paths[0].times[round]
			}
			path.Nanoseconds, path.Ratio = spreadOf(path.times), spreadOf(ratios)
		}
	}
	return nil
}
