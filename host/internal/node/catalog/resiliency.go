package catalog

import (
	"context"
	"slices"

	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/internal/yamlfile"
)

// loadResiliency gives next the policies of the documents that can be used, and returns the others.
func (ld *loader) loadResiliency(ctx context.Context, documents []config.Resiliency, next *Loaded) []config.Skipped {
	read := readResiliency(ctx, ld.catalog.resiliency, ld.spec.ID, documents)
	ld.scope.Warn(read.warnings)
	read.policies.CountIn(ld.scope.Metrics)
	next.Resiliency = read.policies
	for _, document := range read.used {
		next.ResiliencyFiles = append(next.ResiliencyFiles, document.Resource)
	}
	return read.skipped
}

type resiliencyFiles struct {
	policies *resiliency.Policies
	used     []config.Resiliency
	skipped  []config.Skipped
	warnings yamlfile.Problems
}

// readResiliency passes over a document that has an error, as Dapr does.
func readResiliency(ctx context.Context, engine *resiliency.Engine, appID string, documents []config.Resiliency) (read resiliencyFiles) {
	if read.policies, read.warnings = engine.Load(ctx, appID, documents); read.warnings.Err() == nil {
		read.used = documents
		return read
	}
	read.warnings = nil
	for _, document := range documents {
		if _, problems := engine.Load(ctx, appID, []config.Resiliency{document}); problems.Err() == nil {
			read.used = append(read.used, document)
		} else {
			read.skipped = append(read.skipped, config.Skipped{Problems: problems})
			read.warnings.Add(slices.Clone(problems).AsWarnings("the Resiliency document " + document.Name + " is skipped"))
		}
	}
	policies, problems := engine.Load(ctx, appID, read.used)
	read.policies, read.warnings = policies, append(read.warnings, problems...)
	return read
}
