package bench

import (
	"os"
	"testing"
	"time"

	"github.com/berth/berth/tests/harness"
)

// Each language's conformance guest: its size, the time to compile it, to wake it
// from the cache, and to echo 100 bytes with no network.
func BenchmarkLanguages(b *testing.B) {
	for _, language := range harness.GuestLanguages {
		b.Run(language, func(b *testing.B) {
			module := harness.ConformanceGuest(b, language)
			info, err := os.Stat(module)
			if err != nil {
				b.Fatal(err)
			}
			report := harness.Decode[struct{ Compile, ColdStart, P50 time.Duration }](b, harness.Run(b, harness.Tool(b, b.TempDir(),
				"bench", module, "--method", "echo", "--data", payload, "--expect", payload, "--callers", "1", "--json", "--quiet")))
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(info.Size())/1024, "KiB")
			b.ReportMetric(report.Compile.Seconds()*1e3, "compile-ms")
			b.ReportMetric(report.ColdStart.Seconds()*1e3, "cold-start-ms")
			b.ReportMetric(report.P50.Seconds()*1e6, "call-µs")
		})
	}
}
