package node

import (
	"cmp"
	"context"

	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/gatekeeper"
	"github.com/berth/berth/host/internal/resiliency"
	"github.com/berth/berth/host/internal/scope"
)

// startPolicies sets up the two users of policy modules: resiliency and the gatekeeper.
func (n *Node) startPolicies(ctx context.Context) (err error) {
	n.resiliency = resiliency.NewEngine(resiliency.Options{Sandbox: n.engine, Logger: n.logger, Observe: n.observeResiliency})
	n.blocks.Gatekeeper, err = gatekeeper.Start(ctx, gatekeeper.Options{
		Sandbox: n.engine, Logger: n.logger, Metrics: n.metricsOf,
		System: n.system, Namespace: cmp.Or(n.options.App.Namespace, scope.DefaultNamespace),
		Folder: n.options.Policies, AuditLog: n.options.AuditLog,
	})
	if err == nil {
		n.cleanup = append(n.cleanup, n.blocks.Gatekeeper.Close)
	}
	return err
}

func (s *seat) loadResiliency(ctx context.Context, documents []config.Resiliency) (*resiliency.Policies, error) {
	policies, problems := s.node.resiliency.Load(ctx, s.spec.ID, documents)
	if err := problems.Err(); err != nil {
		return nil, err
	}
	s.warn(problems)
	policies.CountIn(s.scope.Metrics)
	return policies, nil
}
