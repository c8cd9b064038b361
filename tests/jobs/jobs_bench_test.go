package jobs

import (
	"strconv"
	"testing"
	"time"

	"github.com/berth/berth/tests/harness"
)

// BenchmarkMillionJobs registers jobs over HTTP, and reports the most memory that the host has held.
func BenchmarkMillionJobs(b *testing.B) {
	const job = `{"dueTime":"24h","data":{"order":"A-1042","step":"remind"}}`
	for b.Loop() {
		h := harness.Serve(b)
		harness.PostEach(b, h, 1_000_000, "/v1.0/jobs/%d-pending", job)
		fresh := harness.Serve(b)
		harness.PostEach(b, fresh, 1000, "/v1.0/jobs/%d-pending", job)

		var took [2]time.Duration
		const rounds, each = 5, 4000
		for round := range rounds {
			for i, host := range []*harness.Host{fresh, h} {
				start := time.Now()
				harness.PostEach(b, host, each, "/v1.0/jobs/%d-"+strconv.Itoa(round), job)
				took[i] += time.Since(start)
			}
		}
		b.ReportMetric(rounds*each/took[0].Seconds(), "jobs/s@1k")
		b.ReportMetric(rounds*each/took[1].Seconds(), "jobs/s@1M")
		if peak, known := h.Memory("VmHWM"); known {
			b.ReportMetric(float64(peak)/1e6, "peak-MB")
		}
	}
}
