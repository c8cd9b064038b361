package config

import (
	"bytes"
	"slices"
	"strings"

	"github.com/berth/berth/internal/yamlfile"
)

// Resources is the content of resource folders, in the order of the files.
type Resources struct {
	Components    []Component
	Subscriptions []Subscription
	HTTPEndpoints []HTTPEndpoint
	Resiliency    []Resiliency
	// Warnings includes those of Skipped.
	Warnings yamlfile.Problems
	Skipped  []Skipped
}

// Skipped is a document that was meant for Dapr and cannot be used. As in Dapr, it does not stop a start.
type Skipped struct {
	// Kind and Type are empty as far as they could not be read.
	Kind, Type string
	Problems   yamlfile.Problems
}

// MayBe reports whether the document may have described a component of a kind, such as "state".
func (s Skipped) MayBe(componentKind string) bool {
	return s.Kind == "" || s.Kind == kindComponent && (s.Type == "" || strings.HasPrefix(s.Type, componentKind+"."))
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
		problems.Add(resources.addFile(file))
	}
	return resources, problems
}

// maxBrokenPieces bounds the documents that are tried one by one in a file that is not valid YAML.
const maxBrokenPieces = 1000

func (r *Resources) addFile(file string) yamlfile.Problems {
	text, problems := yamlfile.ReadText(file)
	if problems != nil {
		return r.skip(Skipped{Problems: problems}, "the file")
	}
	documents, problems := yamlfile.Parse(file, text)
	switch {
	case problems.Lenient().Err() == nil:
		return append(problems, r.addAll(documents)...)
	case !bytes.Contains(text, []byte(daprGroup)): // another tool's
		return problems[:1].AsWarnings("the file is skipped")
	case len(text) > yamlfile.MaxSize || bytes.Count(text, []byte("\n---")) > maxBrokenPieces:
		return r.skip(Skipped{Problems: problems}, "the file")
	}
	problems = nil
	for piece := range yamlfile.Pieces(text) {
		documents, found := yamlfile.Parse(file, piece)
		if found.Lenient().Err() != nil {
			problems.Add(r.skip(Skipped{Problems: found}, "the document"))
		} else {
			problems = slices.Concat(problems, found, r.addAll(documents))
		}
	}
	return problems
}

func (r *Resources) skip(skipped Skipped, what string) yamlfile.Problems {
	r.Skipped = append(r.Skipped, skipped)
	return slices.Clone(skipped.Problems).AsWarnings(what + " is skipped")
}

func (r *Resources) addAll(documents []*yamlfile.Node) (problems yamlfile.Problems) {
	for _, document := range documents {
		problems.Add(r.add(document))
	}
	return problems
}

func (r *Resources) add(document *yamlfile.Node) yamlfile.Problems {
	kind, problems := kindOf(document)
	before := *r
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
	componentType := document.Get("spec").Get("type").Scalar()
	ignorable, _ := yamlfile.ParseBool(document.Get("spec").Get("ignoreErrors").Scalar())
	// Dapr does not start with a component that has no type.
	if problems.Lenient().Err() == nil || kind == kindComponent && componentType == "" && !ignorable {
		return problems
	}
	*r = before
	return r.skip(Skipped{kind, componentType, problems}, "the document")
}

// For returns the resources in an app's scope. Two components of one name are an
// error if one app sees both. Its Warnings are of other names that are used twice.
func (r *Resources) For(appID, namespace string) (*Resources, error) {
	scoped := &Resources{
		Components:    inScope(r.Components, appID, namespace),
		Subscriptions: inScope(r.Subscriptions, appID, namespace),
		HTTPEndpoints: inScope(r.HTTPEndpoints, appID, namespace),
		Resiliency:    inScope(r.Resiliency, appID, namespace),
	}
	if err := duplicates(kindComponent, scoped.Components).Err(); err != nil {
		return nil, err
	}
	scoped.Warnings = slices.Concat(
		duplicates(kindSubscription, scoped.Subscriptions).AsWarnings("the later one counts"),
		duplicates(kindHTTPEndpoint, scoped.HTTPEndpoints).AsWarnings("the later one counts"))
	scoped.Subscriptions, scoped.HTTPEndpoints = lastOfEachName(scoped.Subscriptions), lastOfEachName(scoped.HTTPEndpoints)
	return scoped, nil
}

// lastOfEachName puts a resource in the place of an earlier one with its name.
func lastOfEachName[T anyResource](all []T) (kept []T) {
	index := map[string]int{}
	for _, item := range all {
		name := item.resource().Name
		if at, taken := index[name]; taken && name != "" {
			kept[at] = item
			continue
		}
		index[name], kept = len(kept), append(kept, item)
	}
	return kept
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
