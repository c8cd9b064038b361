package catalog

import (
	"cmp"
	"context"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/bindings"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/internal/yamlfile"
)

// Check finds what a host would refuse or warn of in these resources, as far
// as that can be told without opening a component.
func Check(ctx context.Context, resources *config.Resources) (problems yamlfile.Problems) {
	var secretStores []string
	for _, component := range resources.Components {
		if kindOf(component.Type) == "secretstores" {
			secretStores = append(secretStores, component.Name)
		}
	}
	for _, component := range resources.Components {
		severity := severityOf(component)
		problems.Add(CheckType(component))
		problems.Add(checkHelper(component, severity))
		problems.Add(checkBinding(component, severity))
		problems.Add(checkOptions(component))
		problems.Add(checkSecrets(component.Metadata, component.SecretStore, secretStores, severity))
	}
	for _, endpoint := range resources.HTTPEndpoints {
		problems.Add(checkSecrets(endpoint.Headers, endpoint.SecretStore, secretStores, yamlfile.Invalid))
	}
	for _, subscription := range resources.Subscriptions {
		if err := pubsub.Check(subscription); err != nil {
			problems.Addf(subscription.Position, yamlfile.Invalid, "%v", err)
		}
	}
	problems.Add(unusedSubscriptions(resources))
	engine := resiliency.NewEngine(resiliency.Options{Sandbox: sandbox.New(sandbox.Options{}), Logger: slog.New(slog.DiscardHandler)})
	return append(problems, readResiliency(ctx, engine, "", resources.Resiliency).warnings...)
}

// severityOf returns that of a problem which would keep a component from opening.
func severityOf(component config.Component) yamlfile.Severity {
	if component.IgnoreErrors {
		return yamlfile.Notice
	}
	return yamlfile.Invalid
}

// CheckType finds a component whose type nothing would serve.
func CheckType(component config.Component) (problems yamlfile.Problems) {
	switch err := checkType(component.Type, os.Environ()); {
	case err == nil || component.Type == "":
	case onlyInDapr(component.Type):
		problems.Addf(component.Position, min(severityOf(component), yamlfile.Suspect), "the component is left out: %v", err)
	default:
		problems.Addf(component.Position, severityOf(component), "%v", err)
	}
	return problems
}

// checkBinding judges a direction and a schedule, unless they come from outside the file.
func checkBinding(component config.Component, severity yamlfile.Severity) (problems yamlfile.Problems) {
	options := components.Options{}
	for _, item := range component.Metadata {
		if options[item.Name] = string(item.Value); item.Secret() != nil || item.Variable() != "" {
			return nil
		}
	}
	if _, _, err := components.Directions(options); err != nil && kindOf(component.Type) == "bindings" {
		problems.Addf(component.Position, min(severity, yamlfile.Suspect), "the component is left out: %v", err)
	} else if _, err := bindings.OpenCron(components.Spec{Options: options}); err != nil && component.Type == "bindings.cron" {
		problems.Addf(component.Position, severity, "%v", err)
	}
	return problems
}

// unusedSubscriptions finds those that an earlier one displaces, for any app that is named.
func unusedSubscriptions(resources *config.Resources) (problems yamlfile.Problems) {
	for _, later := range resources.Subscriptions {
		for _, appID := range append([]string{""}, later.Scopes...) {
			if scoped, err := resources.For(appID, cmp.Or(later.Namespace, scope.DefaultNamespace)); err == nil {
				_, unused := pubsub.Choose(scoped.Subscriptions, nil)
				problems.Add(unused)
			}
		}
	}
	return problems.Sorted()
}

func checkSecrets(items []config.Item, store string, stores []string, severity yamlfile.Severity) (problems yamlfile.Problems) {
	warning := min(severity, yamlfile.Suspect)
	for _, item := range items {
		isKey := strings.EqualFold(item.Name, "primaryEncryptionKey") || strings.EqualFold(item.Name, "secondaryEncryptionKey")
		switch {
		case isOwnVariable(item.Variable()):
			problems.Addf(item.Position, warning, "an envRef may not read %s", item.EnvRef)
		case item.Secret() == nil && isKey:
			problems.Addf(item.Position, severity, "%s must come from a secret store, through secretKeyRef", item.Name)
		case item.Secret() == nil:
		case store == "" && guards(item.Name):
			problems.Addf(item.Position, severity, "%v", errNoStoreNamed)
		case store == "":
			problems.Addf(item.Position, warning, "%v, so the item's own value is used", errNoStoreNamed)
		case !slices.Contains(stores, store):
			problems.Addf(item.Position, warning, "the resource is left out: auth.secretStore names %s, and no secret store here has that name%s",
				store, yamlfile.DidYouMean(store, stores))
		}
	}
	return problems
}
