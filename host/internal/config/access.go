package config

import (
	"runtime"
	"slices"
	"strings"

	"github.com/berth/berth/internal/yamlfile"
)

// Action is [Allow], [Deny], or empty where the file names none.
type Action string

// The actions.
const (
	Allow Action = "allow"
	Deny  Action = "deny"
)

// UnmarshalNode takes any word but "allow" for a denial, as Dapr does.
func (a *Action) UnmarshalNode(n *yamlfile.Node) (problems yamlfile.Problems) {
	if *a = Action(strings.ToLower(n.Text)); *a != Allow && *a != Deny {
		*a = Deny
		problems.Addf(n.Position, yamlfile.Suspect, "an action is allow or deny, so this one denies")
	}
	return problems
}

// AccessControl says which apps may invoke this one.
type AccessControl struct {
	DefaultAction Action      `yaml:"defaultAction"`
	TrustDomain   string      `yaml:"trustDomain"`
	Policies      []AppPolicy `yaml:"policies"`
}

// AppPolicy says what one caller may invoke.
type AppPolicy struct {
	AppID         string      `yaml:"appId,required"`
	Namespace     string      `yaml:"namespace,required"`
	TrustDomain   string      `yaml:"trustDomain,required"`
	DefaultAction Action      `yaml:"defaultAction"`
	Operations    []Operation `yaml:"operations"`
}

// Operation is a method path, which may hold /* and /**, and what to do about it.
type Operation struct {
	Name      string   `yaml:"name,expected"`
	HTTPVerbs []string `yaml:"httpVerb"`
	Action    Action   `yaml:"action"`
}

// Secrets limits the secrets that an app may read.
type Secrets struct {
	Scopes []SecretScope `yaml:"scopes"`
}

// SecretScope is the limit on one store.
type SecretScope struct {
	Position       yamlfile.Position
	StoreName      string   `yaml:"storeName,expected"`
	DefaultAccess  Action   `yaml:"defaultAccess" oneof:"allow deny"`
	AllowedSecrets []string `yaml:"allowedSecrets"`
	DeniedSecrets  []string `yaml:"deniedSecrets"`
}

// Allows reports whether the app may read a secret. A list of allowed secrets decides alone.
func (s Secrets) Allows(store, secret string) bool {
	for _, scope := range s.Scopes {
		switch {
		case scope.StoreName != store:
		case len(scope.AllowedSecrets) > 0:
			return slices.Contains(scope.AllowedSecrets, secret)
		default:
			return scope.DefaultAccess != Deny && !slices.ContainsFunc(scope.DeniedSecrets, func(denied string) bool {
				return denied == secret || runtime.GOOS == "windows" && strings.EqualFold(denied, secret) // as its variables are
			})
		}
	}
	return true
}

func (s Secrets) check() (problems yamlfile.Problems) {
	first := make(map[string]int)
	for _, scope := range s.Scopes {
		if line, repeated := first[scope.StoreName]; repeated {
			problems.Addf(scope.Position, yamlfile.Invalid, "secret store %q already has a scope on line %d", scope.StoreName, line)
		}
		first[scope.StoreName] = scope.Position.Line
	}
	return problems
}

// API limits the APIs that an app may call.
type API struct {
	Allowed []APIRule `yaml:"allowed"`
	Denied  []APIRule `yaml:"denied"`
}

// APIRule names one version of one API.
type APIRule struct {
	Position yamlfile.Position
	Name     string `yaml:"name,expected"`
	Version  string `yaml:"version,expected"`
	Protocol string `yaml:"protocol,lenient" oneof:"http grpc"` // empty covers both
}

// Allows reports whether the app may call an API, such as ("http", "v1.0", "state")
// or ("grpc", "v1alpha1", "lock"). Denial wins, and an allow list binds only
// the protocols that it mentions.
func (a API) Allows(protocol, version, name string) bool {
	mentions := func(r APIRule) bool { return r.Protocol == "" || r.Protocol == protocol }
	matches := func(r APIRule) bool {
		return mentions(r) && r.Name == name && shortVersion(r.Version) == shortVersion(version)
	}
	// A denial that names no version is meant for something, so it holds for all.
	denies := func(r APIRule) bool { return matches(r) || r.Version == "" && mentions(r) && r.Name == name }
	return !slices.ContainsFunc(a.Denied, denies) &&
		(!slices.ContainsFunc(a.Allowed, mentions) || slices.ContainsFunc(a.Allowed, matches))
}

// shortVersion turns the versions in HTTP paths into those of gRPC.
func shortVersion(version string) string {
	switch version {
	case "v1.0":
		return "v1"
	case "v1.0-alpha1":
		return "v1alpha1"
	case "v1.0-beta1":
		return "v1beta1"
	}
	return version
}

var apiNames = []string{
	"state", "publish", "subscribe", "invoke", "actors", "jobs", "secrets", "lock", "unlock", "crypto", "subtlecrypto",
	"gatekeeper", "metadata", "shutdown", "healthz", "bindings", "configuration", "workflows", "conversation",
}

// check catches rules that match nothing, since a misspelt denial lets calls through.
func (a API) check() (problems yamlfile.Problems) {
	for _, rule := range slices.Concat(a.Allowed, a.Denied) {
		if rule.Name != "" && !slices.Contains(apiNames, rule.Name) {
			problems.Addf(rule.Position, yamlfile.Suspect, "unknown API %q%s", rule.Name, yamlfile.DidYouMean(rule.Name, apiNames))
		}
		if !slices.Contains([]string{"", "v1", "v1alpha1", "v1beta1"}, shortVersion(rule.Version)) {
			problems.Addf(rule.Position, yamlfile.Suspect, "unknown API version %q; write v1 or v1alpha1", rule.Version)
		}
	}
	return problems
}

// Components limits the component types that an app may use.
type Components struct {
	Deny []string `yaml:"deny"` // "state.redis", or "state.redis/v1" for one version
}

// Allows reports whether the component may be opened.
func (c Components) Allows(component Component) bool {
	return !slices.ContainsFunc(c.Deny, func(denied string) bool {
		return strings.EqualFold(denied, component.Type) || strings.EqualFold(denied, component.Type+"/"+component.Version)
	})
}
