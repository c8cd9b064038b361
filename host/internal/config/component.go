package config

import (
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/berth/berth/internal/yamlfile"
)

// Component describes a state store, broker or the like.
type Component struct {
	Resource
	Type         string
	Version      string // "v1" if the file names none
	Metadata     []Item
	SecretStore  string // where SecretKeyRefs point; from auth.secretStore
	IgnoreErrors bool
	InitTimeout  time.Duration // zero if the file names none
}

// Item is a component's option or an endpoint's header.
type Item struct {
	Name string `yaml:"name,expected"`
	Source
}

// Source says where a value comes from. EnvRef counts only without a Value,
// and the Value stands in for a secret that cannot be had.
type Source struct {
	Position     yamlfile.Position
	Value        Value      `yaml:"value"`
	SecretKeyRef *SecretRef `yaml:"secretKeyRef"`
	EnvRef       string     `yaml:"envRef"`
}

// Secret returns the secret that the value comes from, or nil. A reference with no name is none.
func (s Source) Secret() *SecretRef {
	if s.SecretKeyRef == nil || s.SecretKeyRef.Name == "" || s.Variable() != "" {
		return nil
	}
	return s.SecretKeyRef
}

// Variable returns the name of the environment variable that the value comes from, or "".
func (s Source) Variable() string {
	if s.Value != "" {
		return ""
	}
	return s.EnvRef
}

// SecretRef names one value of a secret.
type SecretRef struct {
	Name string `yaml:"name,expected"`
	Key  string `yaml:"key"` // the Name, if the file gives none
}

// UnmarshalNode implements [yamlfile.Unmarshaler].
func (r *SecretRef) UnmarshalNode(n *yamlfile.Node) yamlfile.Problems {
	type plain SecretRef
	problems := n.Decode((*plain)(r))
	if r.Key == "" {
		r.Key = r.Name
	}
	return problems
}

// Value is a scalar as it was written or, as in Dapr, a list or mapping as JSON.
type Value string

// UnmarshalNode implements [yamlfile.Unmarshaler].
func (v *Value) UnmarshalNode(n *yamlfile.Node) yamlfile.Problems {
	switch {
	case len(n.Fields) == 1 && n.Fields[0].Value.Kind == yamlfile.Null:
		// To YAML an unquoted placeholder, such as {uuid}, is a mapping.
		*v = Value("{" + n.Fields[0].Name + "}")
	case n.Kind == yamlfile.List, n.Kind == yamlfile.Mapping:
		*v = Value(n.JSON())
	default:
		*v = Value(n.Text)
	}
	return nil
}

func unnamed(item Item) bool { return item.Name == "" }

type auth struct {
	SecretStore string `yaml:"secretStore"`
}

func readComponent(document *yamlfile.Node, problems *yamlfile.Problems) Component {
	var m struct {
		header
		Auth auth `yaml:"auth"`
		Spec struct {
			Type         string        `yaml:"type,required"`
			Version      string        `yaml:"version"`
			Metadata     []Item        `yaml:"metadata"`
			IgnoreErrors bool          `yaml:"ignoreErrors"`
			InitTimeout  time.Duration `yaml:"initTimeout,lenient"`
		} `yaml:"spec,required"`
	}
	problems.Add(document.Decode(&m))
	if m.Spec.Version == "" {
		m.Spec.Version = "v1"
	}
	m.Spec.Metadata = slices.DeleteFunc(m.Spec.Metadata, unnamed)
	firstLine := make(map[string]int)
	for _, item := range m.Spec.Metadata {
		name := strings.ToLower(item.Name)
		if line, repeated := firstLine[name]; repeated {
			problems.Addf(item.Position, yamlfile.Suspect, "option %q replaces the one on line %d", item.Name, line)
		}
		firstLine[name] = item.Position.Line
	}
	return Component{
		Resource: m.named(problems), Type: m.Spec.Type, Version: m.Spec.Version, Metadata: m.Spec.Metadata,
		SecretStore: m.Auth.SecretStore, IgnoreErrors: m.Spec.IgnoreErrors, InitTimeout: m.Spec.InitTimeout,
	}
}

// HTTPEndpoint is a service outside Berth that apps invoke by name.
type HTTPEndpoint struct {
	Resource
	BaseURL     string
	Headers     []Item
	ClientTLS   ClientTLS
	SecretStore string // where SecretKeyRefs point; from auth.secretStore
}

// ClientTLS holds PEM documents. Those that the file leaves out are nil.
type ClientTLS struct {
	RootCA        *Source `yaml:"rootCA"`
	Certificate   *Source `yaml:"certificate"`
	PrivateKey    *Source `yaml:"privateKey"`
	Renegotiation string  `yaml:"renegotiation,lenient" oneof:"Never OnceAsClient FreelyAsClient"`
}

func readHTTPEndpoint(document *yamlfile.Node, problems *yamlfile.Problems) HTTPEndpoint {
	var m struct {
		header
		Auth auth `yaml:"auth"`
		Spec struct {
			yamlfile.Position
			Version   string    `yaml:"version"` // Dapr's examples have it, though it means nothing
			BaseURL   string    `yaml:"baseUrl,required"`
			Headers   []Item    `yaml:"headers"`
			ClientTLS ClientTLS `yaml:"clientTLS"`
		} `yaml:"spec,required"`
	}
	problems.Add(document.Decode(&m))
	spec := m.Spec
	if base, err := url.Parse(spec.BaseURL); spec.BaseURL != "" &&
		(err != nil || base.Host == "" || (base.Scheme != "http" && base.Scheme != "https")) {
		problems.Addf(document.Get("spec").Get("baseUrl").Position, yamlfile.Invalid, "baseUrl must be a URL that starts with http:// or https://")
	}
	if (spec.ClientTLS.Certificate == nil) != (spec.ClientTLS.PrivateKey == nil) {
		problems.Addf(spec.Position, yamlfile.Invalid, "clientTLS needs both certificate and privateKey, or neither")
	}
	return HTTPEndpoint{m.named(problems), spec.BaseURL, slices.DeleteFunc(spec.Headers, unnamed), spec.ClientTLS, m.Auth.SecretStore}
}
