package resiliency

import (
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/internal/yamlfile"
)

func TestDefaultPolicies(t *testing.T) {
	f := given(t, `
policies:
  timeouts:
    DefaultTimeoutPolicy: 1s
    DefaultAppTimeoutPolicy: 2s
    DefaultComponentTimeoutPolicy: 3s
    DefaultComponentInboundTimeoutPolicy: 4s
    DefaultStatestoreComponentOutboundTimeoutPolicy: 5s
    own: 6s
targets:
  apps: {listed: {timeout: own}, bare: {}}
  components: {events: {inbound: {timeout: own}}}`)
	for i, policy := range []*Policy{
		f.Actor("cart", "1"),
		f.App("any", "m"),
		f.Component("locks", Lock, Outbound),
		f.Component("queue", Pubsub, Inbound),
		f.Component("store", Statestore, Outbound),
		f.App("listed", "m"),
	} {
		if want := time.Duration(i+1) * time.Second; policy.timeout != want {
			t.Errorf("%s has %s, want %s", policy.name, policy.timeout, want)
		}
	}
	if f.App("bare", "m") != nil || f.Component("events", Pubsub, Outbound) != nil {
		t.Error("a listed target took a default")
	}
}

func TestNothingAppliesWithoutDocuments(t *testing.T) {
	f, _ := loadFolder(t, t.TempDir())
	if pauses, err := waits(t.Context(), f.App("a", "m"), errDown); pauses != nil || err == nil || f.Breakers() != nil {
		t.Errorf("pauses %v, error %v", pauses, err)
	}
}

func TestProblems(t *testing.T) {
	for _, test := range []struct {
		spec     string
		severity yamlfile.Severity
		want     string
	}{
		{"policies: {timeouts: {t: soon}}", yamlfile.Invalid, "such as 500ms"},
		{"policies: {retries: {r: {policy: linear}}}", yamlfile.Invalid, "constant"},
		{"policies: {retries: {r: {matching: {httpStatusCodes: 5xx}}}}", yamlfile.Invalid, "429,500-599"},
		{"policies: {retries: {r: {matching: {gRPCStatusCodes: 500}}}}", yamlfile.Invalid, "from 0 to 16"},
		{"policies: {retries: {r: {maxRetrys: 3}}}", yamlfile.Suspect, `"maxRetries"`},
		{"policies: {circuitBreakers: {b: {trip: consecutiveFailure > 1}}}", yamlfile.Invalid, `"consecutiveFailures"?`},
		{"policies: {circuitBreakers: {b: {trip: requests}}}", yamlfile.Invalid, "true or false"},
		{"policies: {modules: {m: {file: absent.rego}}}", yamlfile.Invalid, "absent.rego"},
		{"policies: {modules: {m: {file: broken.rego}}}", yamlfile.Invalid, "broken.rego:3: var x is unsafe"},
		{"policies: {modules: {m: {file: online.rego}}}", yamlfile.Invalid, "online.rego:2: http.send can reach the network"},
		{"policies: {modules: {m: {file: idle.rego}}}", yamlfile.Invalid, "retry, trip or admit"},
		{"policies: {modules: {m: {file: r.yaml}}}", yamlfile.Invalid, "not a WebAssembly module"},
		{"targets: {apps: {a: {retry: absent}}}", yamlfile.Suspect, `no retry policy named "absent"`},
		{"targets: {actors: {a: {circuitBreaker: b}}}\npolicies: {circuitBreakers: {b: {}}}", yamlfile.Invalid, "circuitBreakerScope"},
	} {
		_, problems := try(t, "\n"+test.spec,
			"broken.rego", "package resiliency\n\ntrip if x > 1",
			"online.rego", "package resiliency\ntrip if http.send({})",
			"idle.rego", "package resiliency\nretries := 1")
		if len(problems) != 1 || problems[0].Severity != test.severity || problems[0].Line != 5 || !strings.Contains(problems[0].Cause, test.want) {
			t.Errorf("%s:\ngot %v\nwant one on line 5 with %q", test.spec, problems, test.want)
		}
	}
}

func TestParseRetryAfter(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		for header, want := range map[string]time.Duration{
			"7": 7 * time.Second, "Sat, 01 Jan 2000 00:01:00 GMT": time.Minute,
			"": 0, "-1": 0, "soon": 0, "Fri, 31 Dec 1999 00:00:00 GMT": 0,
		} {
			if got := ParseRetryAfter(header); got != want {
				t.Errorf("%q gave %s", header, got)
			}
		}
	})
}
