package redis

import (
	"context"
	"slices"
	"strings"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

// Risks describes each setting under which the spec's server can lose a write that it has acknowledged.
func (p *Pool) Risks(ctx context.Context, spec components.Spec) (risks []string, err error) {
	link, err := p.join(ctx, spec, option.Read(spec))
	if err != nil {
		return nil, err
	}
	defer link.Close()
	masters, err := link.masters(ctx)
	if err != nil {
		return nil, link.pipe.explain(err)
	}
	for _, master := range masters {
		info, err := master.Info(ctx).Result()
		if err != nil {
			return nil, link.pipe.explain(err)
		}
		// Managed servers often refuse CONFIG, and then there is no telling.
		fsync := master.ConfigGet(ctx, "appendfsync").Val()["appendfsync"]
		if !strings.Contains(info, "aof_enabled:1") {
			risks = append(risks, "a restart of Redis loses all writes since its last snapshot; set appendonly yes")
		} else if fsync != "" && fsync != "always" {
			risks = append(risks, "a crash of Redis's machine loses its latest writes; set appendfsync always")
		}
		if !strings.Contains(info, "maxmemory_policy:noeviction") {
			risks = append(risks, "Redis may evict state, jobs and events when it is full; set maxmemory-policy noeviction")
		}
	}
	slices.Sort(risks)
	return slices.Compact(risks), nil
}
