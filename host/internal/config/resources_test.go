package config

import (
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/internal/yamlfile"
)

const redisComponent = `apiVersion: dapr.io/v1alpha1
kind: Component
metadata:
  name: store
  namespace: prod
  labels: {team: a}
  creationTimestamp: null
spec:
  type: state.redis
  initTimeout: 1m
  ignoreErrors: "true"
  metadata:
  - {name: redisDB, value: 007}
  - {name: enableTLS, value: true}
  - {name: empty, value: }
  - {name: consumerID, value: {uuid}}
  - {name: list, value: [1, a]}
  - name: redisPassword
    secretKeyRef: {name: redis}
  - {name: redisHost, envRef: REDIS}
auth:
  secretStore: vault
scopes: [a, 42]
`

func named(kind, name, rest string) string {
	return "---\napiVersion: dapr.io/v1alpha1\nkind: " + kind + "\nmetadata: {name: " + name + "}\n" + rest + "\n"
}

func load(t *testing.T, files map[string]string) *Resources {
	t.Helper()
	inFolder(t, files)
	resources, err := LoadResources([]string{".", "."})
	if err != nil {
		t.Fatal(err)
	}
	return resources
}

func TestComponent(t *testing.T) {
	resources := load(t, map[string]string{"a.yml": redisComponent})
	at := func(line int) yamlfile.Position { return yamlfile.Position{File: "a.yml", Line: line} }
	equal(t, "resources", resources, &Resources{Components: []Component{{
		Resource: Resource{"store", "prod", []string{"a", "42"}, at(1)},
		Type:     "state.redis", Version: "v1", SecretStore: "vault", IgnoreErrors: true, InitTimeout: time.Minute,
		Metadata: []Item{
			{"redisDB", Source{Position: at(13), Value: "007"}},
			{"enableTLS", Source{Position: at(14), Value: "true"}},
			{"empty", Source{Position: at(15)}},
			{"consumerID", Source{Position: at(16), Value: "{uuid}"}},
			{"list", Source{Position: at(17), Value: `[1,"a"]`}},
			{"redisPassword", Source{Position: at(18), SecretKeyRef: &SecretRef{"redis", "redis"}}},
			{"redisHost", Source{Position: at(20), EnvRef: "REDIS"}},
		},
	}}})
}

func TestOtherFilesAndKindsAreSkipped(t *testing.T) {
	resources := load(t, map[string]string{
		"config.yaml":        named("Configuration", "c", "spec: {}"),
		"kustomization.yaml": "apiVersion: kustomize.config.k8s.io/v1alpha1\nkind: Component\n",
		"list.yaml":          "- a\n---\n---\n# nothing\n",
		"notes.txt":          "[",
		"._a.yaml":           "\xff",
		"nested/a.yaml":      redisComponent,
		"helm.yaml":          "a: {{ .Values.a }}\n",
		"near.yaml":          named("Compnent", "a", "") + strings.Replace(named("Component", "b", ""), "v1alpha1", "v1", 1) + named("MCPServer", "m", ""),
	})
	equal(t, "components", len(resources.Components), 0)
	reports(t, resources.Warnings,
		"helm.yaml:1: the file is skipped",
		`near.yaml:3: the document is skipped: kind must be one of Component, Subscription, HTTPEndpoint, Resiliency, Configuration; did you mean "Component"?`,
		"near.yaml:7: the document is skipped: the apiVersion of a Component must be dapr.io/v1alpha1",
		"near.yaml:13: the document is skipped: kind MCPServer has no effect")
}

func TestMisspeltFieldIsAWarningThatFailsValidation(t *testing.T) {
	resources := load(t, map[string]string{"a.yaml": named("Component", "a", "spec: {type: state.redis}\nscope: [a]")})
	reports(t, resources.Warnings.Strict(), `a.yaml:6: unknown field "scope"; did you mean "scopes"?`)
}

func TestEveryErrorIsReportedAtOnce(t *testing.T) {
	inFolder(t, map[string]string{
		"a.yaml": named("Component", "a/b", "spec:\n  typ: state.redis\n  initTimeout: 5"),
		"b.yaml": named("HTTPEndpoint", "b", "spec:\n  baseUrl: user:hunter2@example.com"),
	})
	_, err := LoadResources([]string{".", "missing"})
	reports(t, err,
		"a.yaml:4: metadata.name is part of URLs",
		`a.yaml:6: unknown field "typ"; did you mean "type"?`,
		"a.yaml:6: type is required",
		"a.yaml:7: the setting is ignored: initTimeout must be a duration",
		"b.yaml:6: the document is skipped: baseUrl must be a URL",
		"missing: ")
}

func TestForFiltersByScopeAndNamespace(t *testing.T) {
	resources := load(t, map[string]string{
		"a.yaml": redisComponent,
		"b.yaml": named("Component", "store", "spec: {type: state.in-memory}\nscopes: [b, 42]") +
			named("Resiliency", "r", "spec: {policies: {}}\nscopes: [b]") +
			named("HTTPEndpoint", "e", "spec: {baseUrl: 'https://example.com', headers: [{name: A, value: 1}]}"),
	})
	for _, c := range []struct{ app, namespace, want string }{
		{"a", "", "state.redis"}, {"a", "prod", "state.redis"}, {"a", "test", ""}, {"b", "", "state.in-memory"}, {"42", "test", "state.in-memory"},
	} {
		scoped, err := resources.For(c.app, c.namespace)
		if err != nil {
			t.Fatal(err)
		}
		got := ""
		for _, component := range scoped.Components {
			got += component.Type
		}
		equal(t, c.app+" in "+c.namespace, got, c.want)
		equal(t, "sees resiliency", len(scoped.Resiliency) == 1, c.app == "b")
		equal(t, "header", scoped.HTTPEndpoints[0].Headers[0].Value, "1")
	}
	_, err := resources.For("42", "")
	reports(t, err, `b.yaml:2: a Component named "store" is already defined at a.yaml:1`)
}

func TestSubscriptionFormsReadAlike(t *testing.T) {
	resources := load(t, map[string]string{"a.yaml": named("Subscription", "one", "spec: {pubsubname: p, topic: t, route: /d}") +
		strings.Replace(named("Subscription", "two", `spec:
  pubsubname: p
  topic: 7
  metadata: {rawPayload: true}
  deadLetterTopic: dead
  bulkSubscribe: {enabled: true, maxAwaitDurationMs: 40}
  routes:
    rules: [{match: event.type == "a", path: /a}]
    default: /d`), "v1alpha1", "v2alpha1", 1)})
	declared, warnings, err := ParseSubscriptions([]byte(`[
	{"PubsubName":"p","Topic":"t","Route":"\/d","Metadata":null,"Routes":{"rules":null},"bulkSubscribe":{}},
	{"pubsubName":"p","topic":7,"route":"","routes":{"rules":[{"match":"event.type == \"a\"","path":"/a"}],"default":"/d"},
	 "metadata":{"rawPayload":true},"deadLetterTopic":"dead","bulkSubscribe":{"enabled":"true","maxAwaitDurationMs":"40"}},
	{"pubsubname":"p","topic":"unrouted"}]`))
	if err != nil {
		t.Fatal(err)
	}
	reports(t, warnings, `/dapr/subscribe:5: the subscription to topic "unrouted" is skipped`)
	for _, got := range [][]Subscription{resources.Subscriptions, declared} {
		got[0].Resource, got[1].Resource, got[1].Rules[0].Position = Resource{}, Resource{}, yamlfile.Position{}
		equal(t, "subscriptions", got, []Subscription{{PubSub: "p", Topic: "t", Default: "/d"}, {
			PubSub: "p", Topic: "7", Default: "/d", Rules: []Rule{{Match: `event.type == "a"`, Path: "/a"}},
			Metadata: map[string]string{"rawPayload": "true"}, DeadLetterTopic: "dead", Bulk: Bulk{true, 100, 40 * time.Millisecond},
		}})
	}
}

func TestAppsWithoutSubscriptions(t *testing.T) {
	for _, body := range []string{"", "null", "[]\n"} {
		if got, _, err := ParseSubscriptions([]byte(body)); err != nil || len(got) != 0 {
			t.Errorf("%q: got %v, %v", body, got, err)
		}
	}
	_, _, err := ParseSubscriptions([]byte("<html>hello</html>"))
	reports(t, err, "/dapr/subscribe:1: the answer must be a JSON array")
}

func TestADocumentThatCannotBeUsedHidesNoOther(t *testing.T) {
	resources := load(t, map[string]string{"a.yaml": named("Component", "first", "spec: {type: state.redis, type: state.in-memory}") +
		named("Component", "broken", "spec: {type: [") +
		named("Component", "unscoped", "spec: {type: lock.redis}\nscopes: a") +
		named("Subscription", "s", "spec: {topic: t, route: /a}") +
		named("Component", "last", "spec: {type: state.redis, metadata: [{value: 1}, {name: a, secretKeyRef: {}}]}"),
	})
	var got []string
	for _, component := range resources.Components {
		got = append(got, component.Name+" "+component.Type)
	}
	equal(t, "components", got, []string{"first state.in-memory", "last state.redis"})
	equal(t, "an empty reference", resources.Components[1].Metadata[0].Secret(), nil)
	equal(t, "subscriptions", len(resources.Subscriptions), 0)
	reports(t, resources.Warnings.Strict(), `a.yaml:5: field "type" is already set`, "a.yaml:10: the document is skipped: not valid YAML",
		"a.yaml:16: the document is skipped: scopes must be a list", "a.yaml:21: the document is skipped: pubsubname is required", "a.yaml:26: name is missing")
	equal(t, "what the skipped may be", []bool{resources.Skipped[0].MayBe("state"), resources.Skipped[1].MayBe("state"), resources.Skipped[1].MayBe("lock")}, []bool{true, false, true})
}
