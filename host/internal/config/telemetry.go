package config

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/berth/berth/internal/yamlfile"
)

// Tracing says which calls are traced and where their spans go.
type Tracing struct {
	SamplingRate Rate `yaml:"samplingRate,lenient"`
	Stdout       bool `yaml:"stdout"`
	Zipkin       struct {
		EndpointAddress string `yaml:"endpointAddress"`
	} `yaml:"zipkin"`
	OTel OTel `yaml:"otel"`
}

// Rate is a share from 0 to 1.
type Rate float64

// UnmarshalText implements [encoding.TextUnmarshaler]. As in Dapr, more than 1 means 1.
func (r *Rate) UnmarshalText(text []byte) error {
	if rate, err := strconv.ParseFloat(strings.TrimSpace(string(text)), 64); err == nil && rate >= 0 {
		*r = Rate(min(rate, 1))
		return nil
	}
	return errors.New("want a number from 0 to 1, such as 0.25")
}

// OTel is an OpenTelemetry collector.
type OTel struct {
	EndpointAddress string        `yaml:"endpointAddress"`
	Protocol        string        `yaml:"protocol,lenient" oneof:"grpc http"`
	IsSecure        bool          `yaml:"isSecure"`
	Headers         []Header      `yaml:"headers,lenient"`
	Timeout         time.Duration `yaml:"timeout,lenient"`
}

// Header is sent to a collector. Its value must not be logged.
type Header struct {
	Name  string `yaml:"name,required"`
	Value string `yaml:"value"`
}

// UnmarshalNode reads "name=value", or the mapping that Dapr takes on Kubernetes.
func (h *Header) UnmarshalNode(n *yamlfile.Node) (problems yamlfile.Problems) {
	type plain Header
	if n.Kind == yamlfile.Mapping {
		return n.Decode((*plain)(h))
	}
	name, value, found := strings.Cut(n.Text, "=")
	if h.Name, h.Value = strings.TrimSpace(name), strings.TrimSpace(value); !found || h.Name == "" {
		problems.Addf(n.Position, yamlfile.Invalid, "a header must be written name=value")
	}
	return problems
}

// Metrics shapes what Prometheus reads.
type Metrics struct {
	Enabled                    bool         `yaml:"enabled"`
	RecordErrorCodes           bool         `yaml:"recordErrorCodes"`
	LatencyDistributionBuckets []float64    `yaml:"latencyDistributionBuckets"` // milliseconds
	Rules                      []MetricRule `yaml:"rules"`
	HTTP                       HTTPMetrics  `yaml:"http"`
}

// HTTPMetrics says which labels HTTP metrics carry.
type HTTPMetrics struct {
	IncreasedCardinality bool     `yaml:"increasedCardinality"`
	PathMatching         []string `yaml:"pathMatching"`
	ExcludeVerbs         bool     `yaml:"excludeVerbs"`
}

// MetricRule rewrites the label values of one metric.
type MetricRule struct {
	Name   string      `yaml:"name,expected"`
	Labels []LabelRule `yaml:"labels"`
}

// LabelRule rewrites the values of one label.
type LabelRule struct {
	Position yamlfile.Position
	Name     string            `yaml:"name,expected"`
	Regex    map[string]string `yaml:"regex"` // patterns, which compile, by their replacement
}

func (m Metrics) check() (problems yamlfile.Problems) {
	for _, rule := range m.Rules {
		for _, label := range rule.Labels {
			for _, pattern := range label.Regex {
				if _, err := regexp.Compile(pattern); err != nil {
					problems.Addf(label.Position, yamlfile.Invalid, "regex of label %s: %v", label.Name, err)
				}
			}
		}
	}
	return problems
}

// Logging says whether and how API calls are logged.
type Logging struct {
	APILogging struct {
		Enabled          bool `yaml:"enabled"`
		ObfuscateURLs    bool `yaml:"obfuscateURLs"`
		OmitHealthChecks bool `yaml:"omitHealthChecks"`
	} `yaml:"apiLogging"`
}
