package config

import (
	"os"
	"slices"

	"github.com/berth/berth/internal/yamlfile"
)

// Configuration is the spec of Dapr's Configuration files, with defaults filled in.
type Configuration struct {
	Tracing         Tracing       `yaml:"tracing"`
	Metrics         Metrics       `yaml:"metrics"`
	Logging         Logging       `yaml:"logging"`
	AccessControl   AccessControl `yaml:"accessControl"`
	Secrets         Secrets       `yaml:"secrets"`
	API             API           `yaml:"api"`
	Components      Components    `yaml:"components"`
	HTTPPipeline    Pipeline      `yaml:"httpPipeline"`
	AppHTTPPipeline Pipeline      `yaml:"appHttpPipeline"`
	Features        []Feature     `yaml:"features"`
	Gatekeeper      Gatekeeper    `yaml:"gatekeeper"`
	Warnings        yamlfile.Problems

	// These let a reload tell what has changed. The values above will not do, since they hold their lines.
	written   map[string]string // each section's JSON, from every document in turn
	documents int
}

// Pipeline lists middleware components in the order in which they run.
type Pipeline struct {
	Handlers []Handler `yaml:"handlers"`
}

// Handler names a middleware component.
type Handler struct {
	Position yamlfile.Position
	Name     string         `yaml:"name,required"`
	Type     string         `yaml:"type,required"`
	Version  string         `yaml:"version"`
	Selector *yamlfile.Node `yaml:"selector,unapplied"`
}

// Feature is a switch.
type Feature struct {
	Position yamlfile.Position
	Name     string `yaml:"name,expected"`
	Enabled  bool   `yaml:"enabled"`
}

// The features that mean something in Berth.
const (
	FeatureHotReload     = "HotReload"
	FeatureActorStateTTL = "ActorStateTTL"
	// FeatureJobDetailsInBody sends an HTTP app a job's schedule and run beside its payload.
	FeatureJobDetailsInBody = "JobDetailsInBody"
)

// Enabled reports whether a feature is on. Only hot reload is on by default.
func (c *Configuration) Enabled(feature string) bool {
	for _, f := range slices.Backward(c.Features) {
		if f.Name == feature {
			return f.Enabled
		}
	}
	return feature == FeatureHotReload
}

// EnabledFeatures names the features that are on, whether or not they mean something in Berth.
func (c *Configuration) EnabledFeatures() []string {
	names := []string{FeatureHotReload}
	for _, f := range c.Features {
		names = append(names, f.Name)
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == "" || !c.Enabled(name) })
}

// LoadConfiguration lays each file over the defaults and the files before it,
// after expanding $NAME and ${NAME} with getenv. No file gives the defaults.
func LoadConfiguration(files []string, getenv func(string) string) (*Configuration, error) {
	c := &Configuration{
		Tracing: Tracing{SamplingRate: unsetRate, OTel: OTel{IsSecure: true}},
		Metrics: Metrics{Enabled: true, HTTP: HTTPMetrics{IncreasedCardinality: true}},
		written: map[string]string{},
	}
	var problems yamlfile.Problems
	for _, file := range files {
		problems.Add(c.overlayFile(file, getenv))
	}
	problems = slices.Concat(problems, c.checkFeatures(), c.Secrets.check(), c.API.check(), c.Metrics.check())
	if err := problems.Err(); err != nil {
		return nil, err
	}
	if err := c.Tracing.complete(getenv); err != nil {
		return nil, err
	}
	c.Warnings, c.AccessControl = problems.Sorted(), c.AccessControl.withDefaults()
	return c, nil
}

func (c *Configuration) overlayFile(file string, getenv func(string) string) yamlfile.Problems {
	text, problems := yamlfile.ReadText(file)
	if problems != nil {
		return problems
	}
	documents, problems := yamlfile.Parse(file, []byte(os.Expand(string(text), getenv)))
	// Dapr does not look at the kind here, so a file's only document is read
	// whatever it says. Among several, those of other kinds are passed over.
	applied := false
	for _, document := range documents {
		kind := document.Get("kind").Scalar()
		if yamlfile.Nearest(kind, knownKinds) == kindConfiguration || (len(documents) == 1 && !slices.Contains(knownKinds, kind)) {
			problems.Add(c.overlay(document))
			applied = true
		}
	}
	if len(documents) > 0 && !applied {
		problems.Addf(documents[0].Position, yamlfile.Suspect, "the file has no effect: it holds no document of kind Configuration")
	}
	return problems
}

func (c *Configuration) overlay(document *yamlfile.Node) yamlfile.Problems {
	var m struct {
		header
		Spec struct {
			Configuration
			Metric         *yamlfile.Node `yaml:"metric"`
			MTLS           *yamlfile.Node `yaml:"mtls,unapplied"`
			NameResolution *yamlfile.Node `yaml:"nameResolution,unapplied"`
			Wasm           *yamlfile.Node `yaml:"wasm,unapplied"`
			Workflow       *yamlfile.Node `yaml:"workflow,unapplied"`
		} `yaml:"spec"`
	}
	// The older spelling goes first, so that "metrics" wins.
	problems := document.Get("spec").Get("metric").Decode(&c.Metrics)
	if version := document.Get("apiVersion").Scalar(); version != "" && version != daprGroup+"/v1alpha1" {
		problems.Addf(positionOf(document, "apiVersion"), yamlfile.Notice, "the document applies all the same, but the apiVersion of a Configuration is %s/v1alpha1", daprGroup)
	}
	m.Spec.Configuration = *c
	problems.Add(document.Decode(&m))
	*c = m.Spec.Configuration
	c.note(document)
	return problems.Lenient()
}

func (c *Configuration) checkFeatures() (problems yamlfile.Problems) {
	known := []string{FeatureHotReload, FeatureActorStateTTL, FeatureJobDetailsInBody}
	for _, feature := range c.Features {
		if slices.Contains(known, feature.Name) || feature.Name == "" {
			continue
		}
		if hint := yamlfile.DidYouMean(feature.Name, known); hint != "" {
			problems.Addf(feature.Position, yamlfile.Suspect, "unknown feature %q%s", feature.Name, hint)
		} else {
			problems.Addf(feature.Position, yamlfile.Notice, "feature %q has no effect in Berth", feature.Name)
		}
	}
	return problems
}
