package config

import (
	"strings"
	"testing"
	"time"
)

func TestOTelVariables(t *testing.T) {
	complete := func(tracing Tracing, env map[string]string) (Tracing, error) {
		err := tracing.complete(func(name string) string { return env[strings.TrimPrefix(name, "OTEL_EXPORTER_OTLP_")] })
		return tracing, err
	}
	unset := Tracing{SamplingRate: unsetRate, OTel: OTel{IsSecure: true}}
	env := map[string]string{"ENDPOINT": "http://c:4318/base/", "PROTOCOL": "grpc", "TRACES_PROTOCOL": "http/protobuf", "HEADERS": "a=b%20c, d = e=", "TIMEOUT": "250"}

	got, _ := complete(unset, env)
	equal(t, "from variables", got, Tracing{SamplingRate: 1, OTel: OTel{"http://c:4318/base/v1/traces", "http", true, []Header{{"a", "b c"}, {"d", "e="}}, 250 * time.Millisecond}})
	got, _ = complete(Tracing{}, env)
	equal(t, "a rate of 0 in a file", got.SamplingRate, 0)
	got, _ = complete(Tracing{SamplingRate: unsetRate, OTel: OTel{EndpointAddress: "file:1"}}, env)
	equal(t, "a collector in a file", got, Tracing{SamplingRate: defaultRate, OTel: OTel{EndpointAddress: "file:1"}})

	for name, value := range map[string]string{"PROTOCOL": "udp", "TIMEOUT": "1s", "HEADERS": "hunter2"} {
		_, err := complete(unset, map[string]string{"ENDPOINT": "c:1", name: value})
		if err == nil || !strings.Contains(err.Error(), name) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s=%s gave %v", name, value, err)
		}
	}
}
