package resiliency

import (
	"strings"

	"github.com/berth/berth/host/internal/observe/metrics"
)

// CountIn has each call under a policy counted. It must come before the first.
func (p *Policies) CountIn(set *metrics.Set) {
	if p != nil {
		p.metrics = set
	}
}

// TargetLabels returns the labels "target" and "flow_direction" for the target of a [Breaker] or an [Event].
func TargetLabels(target string) (name, direction string) {
	name, direction = target, "outbound"
	if strings.HasPrefix(target, "component/") {
		at := strings.LastIndex(target, "/")
		name, direction = target[:at], target[at+1:]
	}
	return strings.Replace(name, "/", "_", 1), direction
}

// countUse counts a call once for each kind of policy that it runs under, however many attempts it takes.
func (p *Policy) countUse() {
	set := p.owner.metrics
	if set == nil {
		return
	}
	if p.timeout > 0 {
		set.Count(metrics.ResiliencyUsed, metrics.Labels{p.label, "timeout", p.direction})
	}
	if p.retry != nil {
		set.Count(metrics.ResiliencyUsed, metrics.Labels{p.label, "retry", p.direction})
	}
	if p.breaker != nil {
		set.Count(metrics.ResiliencyUsed, metrics.Labels{p.label, "circuitbreaker", p.direction, string(p.breaker.currentState())})
	}
}
