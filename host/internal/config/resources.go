package config

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/berth/berth/internal/filewatch"
	"github.com/berth/berth/internal/yamlfile"
)

// Resources is the content of resource folders, in the order of the files.
type Resources struct {
	Components    []Component
	Subscriptions []Subscription
	HTTPEndpoints []HTTPEndpoint
	Resiliency    []Resiliency
	Warnings      yamlfile.Problems
}

// Resource is what every kind of resource has.
type Resource struct {
	Name      string
	Namespace string
	Scopes    []string // app IDs; none means every app
	Position  yamlfile.Position
}

// InScope reports whether the app may use the resource. As in Dapr, namespaces
// count only when both the host and the resource have one.
func (r Resource) InScope(appID, namespace string) bool {
	return (namespace == "" || r.Namespace == "" || r.Namespace == namespace) &&
		(len(r.Scopes) == 0 || slices.Contains(r.Scopes, appID))
}

func (r Resource) resource() Resource { return r }

// Resiliency is a Resiliency document, whose schema is not this package's.
type Resiliency struct {
	Resource
	Spec *yamlfile.Node
}

// LoadResources reads the .yaml and .yml files directly inside each folder.
// A path may also be one file.
func LoadResources(paths []string) (*Resources, error) {
	resources, problems := loadResources(paths)
	if err := problems.Err(); err != nil {
		return nil, err
	}
	resources.Warnings = problems.Sorted()
	return resources, nil
}

func loadResources(paths []string) (*Resources, yamlfile.Problems) {
	resources := new(Resources)
	files, problems := yamlFiles(paths)
	for _, file := range files {
		documents, found := readResourceFile(file)
		problems.Add(found)
		for _, document := range documents {
			problems.Add(resources.add(document))
		}
	}
	return resources, problems
}

// readResourceFile does not let another tool's file stop the host.
func readResourceFile(file string) ([]*yamlfile.Node, yamlfile.Problems) {
	text, problems := yamlfile.ReadText(file)
	if problems != nil {
		return nil, problems
	}
	documents, problems := yamlfile.Parse(file, text)
	if len(problems) > 0 && !bytes.Contains(text, []byte(daprGroup)) {
		problems[0].Severity = yamlfile.Suspect
		problems[0].Cause = "the file is skipped: " + problems[0].Cause
		return nil, problems[:1]
	}
	return documents, problems
}

func (r *Resources) add(document *yamlfile.Node) yamlfile.Problems {
	kind, problems := kindOf(document)
	switch kind {
	case kindComponent:
		r.Components = append(r.Components, readComponent(document, &problems))
	case kindHTTPEndpoint:
		r.HTTPEndpoints = append(r.HTTPEndpoints, readHTTPEndpoint(document, &problems))
	case kindSubscription:
		if subscription, routed := readSubscription(document, &problems); routed {
			r.Subscriptions = append(r.Subscriptions, subscription)
		}
	case kindResiliency:
		var m struct {
			header
			Spec *yamlfile.Node `yaml:"spec"`
		}
		problems.Add(document.Decode(&m))
		r.Resiliency = append(r.Resiliency, Resiliency{m.resource(), m.Spec})
	}
	return problems
}

// For returns the resources in an app's scope, without Warnings. Two components,
// subscriptions or endpoints of one name are an error only if one app sees both.
func (r *Resources) For(appID, namespace string) (*Resources, error) {
	scoped := &Resources{
		Components:    inScope(r.Components, appID, namespace),
		Subscriptions: inScope(r.Subscriptions, appID, namespace),
		HTTPEndpoints: inScope(r.HTTPEndpoints, appID, namespace),
		Resiliency:    inScope(r.Resiliency, appID, namespace),
	}
	problems := slices.Concat(
		duplicates(kindComponent, scoped.Components),
		duplicates(kindSubscription, scoped.Subscriptions),
		duplicates(kindHTTPEndpoint, scoped.HTTPEndpoints))
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return scoped, nil
}

type anyResource interface{ resource() Resource }

func inScope[T anyResource](all []T, appID, namespace string) []T {
	return slices.DeleteFunc(slices.Clone(all), func(r T) bool { return !r.resource().InScope(appID, namespace) })
}

func duplicates[T anyResource](kind string, all []T) (problems yamlfile.Problems) {
	first := make(map[string]yamlfile.Position)
	for _, item := range all {
		r := item.resource()
		if at, taken := first[r.Name]; taken {
			problems.Addf(r.Position, yamlfile.Invalid, "a %s named %q is already defined at %s", kind, r.Name, at)
		} else if r.Name != "" {
			first[r.Name] = r.Position
		}
	}
	return problems
}

// Watch calls onChange when a file that [LoadResources] would read comes, goes
// or changes. Call it before loading; [filewatch.Watch] has the details.
func Watch(ctx context.Context, paths []string, onChange func()) (stop func()) {
	return filewatch.Watch(ctx, func() []string {
		files, _ := yamlFiles(paths) // a folder that vanishes shows as its files going
		return files
	}, onChange)
}

func yamlFiles(paths []string) (files []string, problems yamlfile.Problems) {
	add := func(file string) {
		if !slices.Contains(files, file) {
			files = append(files, file)
		}
	}
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil && !info.IsDir() {
			add(filepath.Clean(path))
			continue
		}
		entries, err := os.ReadDir(path)
		if cause, ok := errors.AsType[*fs.PathError](err); ok {
			problems.Addf(yamlfile.Position{File: path}, yamlfile.Invalid, "%v", cause.Err)
		}
		for _, entry := range entries {
			if !entry.IsDir() && isYAML(entry.Name()) {
				add(filepath.Join(path, entry.Name()))
			}
		}
	}
	return files, problems
}

// isYAML leaves out the lock files of Emacs and the resource forks of macOS.
func isYAML(name string) bool {
	extension := strings.ToLower(filepath.Ext(name))
	return (extension == ".yaml" || extension == ".yml") && !strings.HasPrefix(name, ".#") && !strings.HasPrefix(name, "._")
}
