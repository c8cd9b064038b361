package bench

import (
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/berth/berth/bench/internal/workload"
)

var (
	rounds = flag.Int("rounds", 5, "how many times each server is loaded")
	round  = flag.Duration("round", 2*time.Second, "how long each load lasts")
)

// contender is a server with the load to put on it.
type contender struct {
	name string
	workload.Load
	// settle, if set, waits for work that goes on after the replies. That time counts.
	settle func(requests int)
	// own, if set, makes the load in place of the generator.
	own func(time.Duration) workload.Result
}

func (c contender) run(b *testing.B, duration time.Duration) workload.Result {
	if c.own != nil {
		return c.own(duration)
	}
	c.Duration = duration
	result := generate(b, c.Load)
	if c.settle != nil {
		c.settle(result.Requests)
		result.Elapsed = time.Since(result.Started)
	}
	return result
}

// compare loads the baseline and each contender in turn, round after round, so
// that the machine's moods touch all alike. It reports each contender's median
// rate, and its share of the baseline's in the same round: median, least and most.
// It returns each contender's rates.
func compare(b *testing.B, baseline workload.Load, contenders ...contender) (ratesByRound [][]float64) {
	return compareWith(b, contender{name: "bare", Load: baseline}, contenders...)
}

func compareWith(b *testing.B, baseline contender, contenders ...contender) (ratesByRound [][]float64) {
	all := append([]contender{baseline}, contenders...)
	rates, p99s := make([][]float64, len(all)), make([][]float64, len(all))
	for _, c := range all {
		c.run(b, *round/4) // to warm up
	}
	for range *rounds {
		for i, c := range all {
			result := c.run(b, *round)
			rates[i], p99s[i] = append(rates[i], result.Rate()), append(p99s[i], result.P99.Seconds()*1000)
		}
	}

	b.ReportMetric(0, "ns/op")
	for i, c := range all {
		b.ReportMetric(median(rates[i]), c.name+"-req/s")
		if i == 0 {
			continue
		}
		shares := make([]float64, *rounds)
		for r := range shares {
			shares[r] = 100 * rates[i][r] / rates[0][r]
		}
		b.ReportMetric(median(shares), c.name+"-%")
		b.ReportMetric(slices.Min(shares), c.name+"-%least")
		b.ReportMetric(slices.Max(shares), c.name+"-%most")
		b.ReportMetric(median(p99s[i]), c.name+"-p99-ms")
	}
	return rates[1:]
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
