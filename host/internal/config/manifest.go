package config

import (
	"slices"
	"strings"

	"github.com/berth/berth/internal/yamlfile"
)

const (
	daprGroup = "dapr.io"

	kindComponent     = "Component"
	kindSubscription  = "Subscription"
	kindHTTPEndpoint  = "HTTPEndpoint"
	kindResiliency    = "Resiliency"
	kindConfiguration = "Configuration"
)

var (
	knownKinds     = []string{kindComponent, kindSubscription, kindHTTPEndpoint, kindResiliency, kindConfiguration}
	unappliedKinds = []string{"MCPServer", "WorkflowAccessPolicy"}
)

// kindOf returns a document's kind, or "" if Dapr would skip the document.
// Skipping one that looks meant for Dapr is reported.
func kindOf(document *yamlfile.Node) (string, yamlfile.Problems) {
	kind, version := document.Get("kind").Scalar(), document.Get("apiVersion").Scalar()
	group, _, _ := strings.Cut(version, "/")
	versions := []string{daprGroup + "/v1alpha1"}
	if kind == kindSubscription {
		versions = append(versions, daprGroup+"/v2alpha1")
	}
	meantForDapr := yamlfile.Nearest(group, []string{daprGroup}) != "" ||
		(!strings.Contains(version, "/") && yamlfile.Nearest(kind, knownKinds) != "")

	var problems yamlfile.Problems
	switch {
	case !meantForDapr, document.Get("resourcePolicy") != nil:
	case isConfiguration(document): // only --config reads one, and whatever its version
	case slices.Contains(unappliedKinds, kind):
		problems.Addf(positionOf(document, "kind"), yamlfile.Notice, "the document is skipped: kind %s has no effect in Berth", kind)
	case !slices.Contains(knownKinds, kind):
		problems.Addf(positionOf(document, "kind"), yamlfile.Suspect, "the document is skipped: kind must be one of %s%s",
			strings.Join(knownKinds, ", "), yamlfile.DidYouMean(kind, knownKinds))
	case !slices.Contains(versions, version):
		problems.Addf(positionOf(document, "apiVersion"), yamlfile.Suspect, "the document is skipped: the apiVersion of a %s must be %s",
			kind, strings.Join(versions, " or "))
	default:
		return kind, nil
	}
	return "", problems
}

// isConfiguration reports whether a document is one that a host reads if --config names its file.
func isConfiguration(document *yamlfile.Node) bool {
	group, _, versioned := strings.Cut(document.Get("apiVersion").Scalar(), "/")
	return yamlfile.Nearest(document.Get("kind").Scalar(), knownKinds) == kindConfiguration &&
		(!versioned || yamlfile.Nearest(group, []string{daprGroup}) != "")
}

// positionOf returns where a mapping sets a field, or else where it starts.
func positionOf(mapping *yamlfile.Node, field string) yamlfile.Position {
	if value := mapping.Get(field); value != nil {
		return value.Position
	}
	return mapping.Position
}

// header is the part of a document that all kinds share.
type header struct {
	yamlfile.Position
	APIVersion string         `yaml:"apiVersion"`
	Kind       string         `yaml:"kind"`
	Metadata   objectMeta     `yaml:"metadata"`
	Scopes     []string       `yaml:"scopes"`
	Status     *yamlfile.Node `yaml:"status"`
}

func (h header) resource() Resource {
	return Resource{Name: h.Metadata.Name, Namespace: h.Metadata.Namespace, Scopes: h.Scopes, Position: h.Position}
}

// named is resource for the kinds that callers ask for by name.
func (h header) named(problems *yamlfile.Problems) Resource {
	switch name := h.Metadata.Name; {
	case name == "":
		problems.Addf(h.Position, yamlfile.Invalid, "metadata.name is required")
	case name == "." || name == ".." || strings.ContainsAny(name, "/%"):
		problems.Addf(h.Metadata.Position, yamlfile.Invalid, "metadata.name is part of URLs, so it cannot hold / or %% or be only dots")
	}
	return h.resource()
}

type objectMeta struct {
	yamlfile.Position
	Name      string `yaml:"name"`
	Namespace string `yaml:"namespace"`
}

// kubernetesMeta is the rest of what a file exported from a cluster may hold.
var kubernetesMeta = []string{
	"labels", "annotations", "generateName", "selfLink", "uid", "resourceVersion", "generation", "creationTimestamp",
	"deletionTimestamp", "deletionGracePeriodSeconds", "ownerReferences", "finalizers", "managedFields", "clusterName",
}

func (m *objectMeta) UnmarshalNode(n *yamlfile.Node) yamlfile.Problems {
	type plain objectMeta
	own := *n
	own.Fields = slices.DeleteFunc(slices.Clone(n.Fields), func(f yamlfile.Field) bool {
		return slices.Contains(kubernetesMeta, f.Name)
	})
	return own.Decode((*plain)(m))
}
