package bench

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/berth/berth/tests/harness"
)

var soak = flag.Duration("soak", 0, "how long BenchmarkSoak runs")

// BenchmarkSoak gives a host the same mix of work 50 times a second, with a trap
// and a redeploy now and then. Events and their ids are kept for a minute, so that
// the disk has reached its level after the first quarter. It fails if the peak of
// the last quarter is well above that of the second.
func BenchmarkSoak(b *testing.B) {
	if *soak == 0 {
		b.Skip("run it with make soak")
	}
	broker := harness.Component("pubsub", "pubsub.berth", "retention", "1m", "deduplicationWindow", "1m")
	h := harness.Serve(b, "--app-id", "counter", "--resources-path", harness.Files(b, map[string]string{"pubsub.yaml": broker}))
	h.Deploy(counter)
	h.Deploy("tests/guests/unruly")

	names := []string{"MB-memory", "goroutines", "MB-disk"}
	var peaks [4][3]float64
	turns, started := 0, time.Now()
	for ticker := time.NewTicker(20 * time.Millisecond); time.Since(started) < *soak; turns++ {
		quarter := 4 * time.Since(started) / (*soak + time.Second)
		h.Invoke("counter", fmt.Sprint("incr/k", turns%1000), "").Want(200)
		h.Invoke("counter", "absent", "").Want(404)
		h.Post("/v1.0/publish/pubsub/ticks", payload).Want(204)
		h.Post("/v1.0/state/statestore?metadata.ttlInSeconds=30", fmt.Sprintf(`[{"key":"brief%d","value":%s}]`, turns, payload)).Want(204)
		h.Post(fmt.Sprint("/v1.0/jobs/j", turns), `{"dueTime":"10ms"}`).Want(204)
		h.Post(fmt.Sprint("/v1.0/actors/Counter/a", turns%100, "/method/incr"), "").Want(200)
		if turns%250 == 0 {
			h.Invoke("unruly", "trap", "").Want(500)
			for i, value := range []float64{residentMB(b, h.Process), goroutines(b, h), diskMB(h.DataDir + "/store")} {
				peaks[quarter][i] = max(peaks[quarter][i], value)
			}
		}
		if turns%3000 == 2999 {
			h.Deploy(counter)
		}
		<-ticker.C
	}
	h.Await("/v1.0/state/statestore/ticks", strconv.Itoa(turns))
	h.Await("/v1.0/state/statestore/jobs", strconv.Itoa(turns))

	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(turns), "turns")
	for i, name := range names {
		for quarter := range peaks {
			b.ReportMetric(peaks[quarter][i], fmt.Sprint(name, "-q", quarter+1))
		}
		if peaks[3][i] > 1.25*peaks[1][i] {
			b.Errorf("%s rose from %.1f to %.1f; by quarter, all three are %.1f", name, peaks[1][i], peaks[3][i], peaks)
		}
	}
}

func goroutines(b *testing.B, h *harness.Host) float64 {
	metrics := harness.NewAPI(b, h.MetricsPort).Get("/metrics").Want(200, "go_goroutines").Body
	return harness.Decode[float64](b, regexp.MustCompile(`(?m)^go_goroutines (\d+)`).FindStringSubmatch(metrics)[1])
}

func diskMB(dir string) (size float64) {
	files, _ := os.ReadDir(dir) // the store's folder is flat, and files come and go
	for _, file := range files {
		if info, err := file.Info(); err == nil {
			size += float64(info.Size()) / 1e6
		}
	}
	return size
}
