package config

import (
	"os"
	"testing"
	"time"
)

func configure(t *testing.T, specs ...string) (*Configuration, error) {
	t.Helper()
	files, names := map[string]string{}, []string{"a.yaml", "b.yaml"}[:len(specs)]
	for i, spec := range specs {
		files[names[i]] = named("Configuration", "c", "spec:"+spec)
	}
	inFolder(t, files)
	return LoadConfiguration(names, os.Getenv)
}

func mustConfigure(t *testing.T, specs ...string) *Configuration {
	t.Helper()
	c, err := configure(t, specs...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestConfigurationOverlaysDefaultsAndEarlierFiles(t *testing.T) {
	defaults := mustConfigure(t)
	equal(t, "defaults", []bool{defaults.Metrics.Enabled, defaults.Enabled(FeatureHotReload), defaults.Enabled(FeatureActorStateTTL)}, []bool{true, true, false})
	equal(t, "default rate", defaults.Tracing.SamplingRate, 0.0001)

	t.Setenv("COLLECTOR", "otel:4317")
	c := mustConfigure(t, `
  tracing:
    samplingRate: "0.5"
    otel: {endpointAddress: "${COLLECTOR}", protocol: GRPC, timeout: 3s, headers: ["a=b=c", {name: d, value: e}]}
  metrics: {recordErrorCodes: true}
  metric: {enabled: false, recordErrorCodes: false}
  mtls: {enabled: true}`, `
  tracing: {otel: {isSecure: false}}
  features: [{name: HotReload, enabled: false}, {name: ActorStateTtl, enabled: true}, {name: SchedulerReminders}]`)
	equal(t, "tracing", c.Tracing, Tracing{SamplingRate: 0.5, OTel: OTel{"otel:4317", "grpc", false, []Header{{"a", "b=c"}, {"d", "e"}}, 3 * time.Second}})
	equal(t, "metrics", c.Metrics, Metrics{RecordErrorCodes: true, HTTP: HTTPMetrics{IncreasedCardinality: true}})
	equal(t, "hot reload", c.Enabled(FeatureHotReload), false)
	reports(t, c.Warnings, "a.yaml:11: mtls has no effect", `b.yaml:7: unknown feature "ActorStateTtl"; did you mean`, `b.yaml:7: feature "SchedulerReminders" has no effect`)
}

func TestConfigurationErrors(t *testing.T) {
	_, err := configure(t, `
  tracing: {samplingRate: half}
  accessControl: {defaultAction: denny}
  secrets: {scopes: [{storeName: a}, {storeName: a}]}
  metrics: {rules: [{name: m, labels: [{name: l, regex: {x: "("}}]}]}
  api: {denied: [{name: secret, version: v1}]}`)
	reports(t, err, "a.yaml:6: the setting is ignored: samplingRate: want a number", "a.yaml:7: an action is allow or deny, so this one denies",
		`a.yaml:8: secret store "a" already has a scope`, "a.yaml:9: regex of label l", `a.yaml:10: unknown API "secret"; did you mean "secrets"?`)

	inFolder(t, map[string]string{"a.yaml": redisComponent})
	c, err := LoadConfiguration([]string{"a.yaml"}, os.Getenv)
	equal(t, "error", err, nil)
	reports(t, c.Warnings, "a.yaml:1: the file has no effect")
}

func TestAccessLists(t *testing.T) {
	c := mustConfigure(t, `
  components: {deny: [state.redis/v2, pubsub.redis]}
  secrets:
    scopes:
    - {storeName: listed, defaultAccess: deny, allowedSecrets: [a], deniedSecrets: [a]}
    - {storeName: open, deniedSecrets: [a]}
    - {storeName: closed, defaultAccess: Deny}
  api:
    allowed: [{name: state, version: v1, protocol: http}, {name: lock, version: v1.0-alpha1, protocol: http}]
    denied: [{name: lock, version: v1alpha1}]`)
	for store, want := range map[string][2]bool{"listed": {true, false}, "open": {false, true}, "closed": {}, "other": {true, true}} {
		equal(t, store, [2]bool{c.Secrets.Allows(store, "a"), c.Secrets.Allows(store, "b")}, want)
	}
	for call, want := range map[[3]string]bool{
		{"http", "v1.0", "state"}: true, {"http", "v1.0-alpha1", "state"}: false, {"http", "v1.0", "publish"}: false,
		{"http", "v1.0-alpha1", "lock"}: false, {"grpc", "v1alpha1", "lock"}: false, {"grpc", "v1", "publish"}: true,
	} {
		equal(t, call[0]+" "+call[1]+" "+call[2], c.API.Allows(call[0], call[1], call[2]), want)
	}
	for kind, want := range map[[2]string]bool{{"state.redis", "v1"}: true, {"state.redis", "v2"}: false, {"pubsub.redis", "v1"}: false} {
		equal(t, kind[0], c.Components.Allows(Component{Type: kind[0], Version: kind[1]}), want)
	}
}

func TestParseSize(t *testing.T) {
	for text, want := range map[string]Size{"0": 0, "512": 512, "4Ki": 4096, "4 MiB": 4 << 20, "1.5Gi": 3 << 29, "2k": 2000, "16M": 16e6, "-1": Unlimited} {
		if got, err := ParseSize(text); err != nil || got != want {
			t.Errorf("%s: got %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "Mi", "-4Mi", "4m", "4i", "1,5Gi", "99999999999Ti"} {
		if got, err := ParseSize(text); err == nil {
			t.Errorf("%q: got %d", text, got)
		}
	}
}
