package redis

import (
	"crypto/rand"
	"strconv"
	"testing"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/testenv"
)

func BenchmarkMarkMemory(b *testing.B) {
	const batches, each = 300, 1000
	ctx, server := b.Context(), testenv.Redis(b)
	backend := components.BackendOf(connect(b, server.Addr, nil).store)
	used := func() float64 {
		return must(strconv.ParseFloat(server.Client.InfoMap(ctx, "memory").Item("Memory", "used_memory"), 64))
	}
	before := used()
	for range batches {
		var batch components.Batch
		for range each {
			batch.Marks = append(batch.Marks, components.Mark{Key: rand.Text()[:24], TTL: time.Hour})
		}
		check(b, backend.Commit(ctx, &batch))
	}
	b.ReportMetric((used()-before)/(batches*each), "bytes/mark")
}
