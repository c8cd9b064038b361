package bench

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/berth/berth/bench/internal/workload"
	"github.com/berth/berth/tests/harness"
)

// A state get through the helper. With DAPRD, of-daprd-% is Berth's rate as a share of daprd's in the same round.
func BenchmarkStateGetSQLite(b *testing.B) {
	store := func() string {
		return harness.Component("statestore", "state.sqlite", "connectionString", filepath.Join(b.TempDir(), "state.db"))
	}
	helper := filepath.Join(b.TempDir(), "berth-helper")
	harness.Run(b, harness.Tool(b, b.TempDir(), "components", "install", harness.Files(b, map[string]string{"store.yaml": store()}), "--out", helper))
	load := func(s sidecar) workload.Load { return stateGet(s.API) }
	berth := startSidecar(b, berthSidecar(b), store(), "BERTH_HELPER="+helper)
	rates := compare(b, startBare(b).load(16), append([]contender{{name: "berth", Load: load(berth)}}, againstDaprd(b, store(), load)...)...)
	if len(rates) == 2 {
		shares := make([]float64, *rounds)
		for round := range shares {
			shares[round] = 100 * rates[0][round] / rates[1][round]
		}
		b.ReportMetric(median(shares), "of-daprd-%")
		b.ReportMetric(slices.Min(shares), "of-daprd-%least")
		b.ReportMetric(slices.Max(shares), "of-daprd-%most")
	}
}
