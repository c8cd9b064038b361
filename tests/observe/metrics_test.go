package observe

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// tripsAtOnce is a Resiliency spec whose breaker opens at an app's first failure.
func tripsAtOnce(appID, openFor string) string {
	return fmt.Sprintf("\npolicies: {circuitBreakers: {b: {trip: consecutiveFailures >= 1, timeout: %s}}}\ntargets: {apps: {%s: {circuitBreaker: b}}}", openFor, appID)
}

func TestPrometheusAnswersEveryGrafanaQuery(t *testing.T) {
	t.Parallel()
	program := testenv.Program(t, "prometheus")
	h := harness.Serve(t, "--resources-path", harness.ResiliencyFolder(t, tripsAtOnce("unruly", "1h")), "--policies", "../../policies/examples/gatekeeper")
	port := testenv.FreePort(t)
	dir := harness.Files(t, map[string]string{"prometheus.yml": fmt.Sprintf(
		"scrape_configs: [{job_name: berth, scrape_interval: 2s, static_configs: [{targets: ['127.0.0.1:%d']}]}]", h.MetricsPort)})
	harness.Start(t, exec.Command(program, "--config.file", filepath.Join(dir, "prometheus.yml"),
		"--storage.tsdb.path", filepath.Join(dir, "data"), "--web.listen-address", "127.0.0.1:"+strconv.Itoa(port)))

	for _, guest := range []string{harness.CounterGuest, harness.ProbeGuest, harness.UnrulyGuest} {
		h.Deploy(guest)
	}
	harness.Steps(t, h.API, "probe", `[["publish","pubsub","kept","1"],["lock","lockstore","r","me"]]`)
	h.Invoke("unruly", "trap", "").Want(500)
	h.Post("/v1.0/actors/Counter/c1/method/incr", "").Want(200)
	h.Post(harness.CheckPath, `{"principal":{"id":"p","roles":["admin"]},"resources":[{"resource":{"kind":"Book","id":"1"},"actions":["read"]}]}`).Want(200)
	admin := adminOf(t, h)
	admin.Post("/berth/v1/apps/counter/api/v1.0/jobs/soon", `{"dueTime":"0s"}`, admin.authorization...).Want(204)
	if _, err := h.GRPC().SaveState(t.Context(), harness.SaveRequest("k", "1")); err != nil {
		t.Fatal(err)
	}
	harness.AwaitMetrics(t, h,
		`dapr_http_server_request_count{app_id="berth",method="POST",path="/v1.0/actors/Counter/{id}/method",status="200"} 1`,
		`dapr_grpc_io_server_completed_rpcs{app_id="berth",grpc_server_method="/dapr.proto.runtime.v1.Dapr/SaveState",grpc_server_status="OK"} 1`,
		`dapr_component_state_count{app_id="berth",component="statestore",namespace="",operation="set",success="true"} 1`,
		`dapr_component_pubsub_egress_count{app_id="probe",component="pubsub",namespace="",success="true",topic="kept"} 1`,
		`dapr_component_pubsub_ingress_count{app_id="probe",component="pubsub",namespace="",process_status="success",status="success",topic="kept"} 1`,
		`dapr_component_job_success_count{app_id="counter",namespace="",operation="job_trigger_op"} 1`,
		`dapr_runtime_service_invocation_res_sent_total{app_id="unruly",dst_app_id="berth",status="500"} 1`,
		`dapr_runtime_actor_pending_actor_calls{actor_type="Counter",app_id="counter"} 0`,
		`berth_guest_calls_total{app_id="unruly",call="invoke",success="false"} 1`,
		`berth_lock_calls_total{app_id="probe",component="lockstore",operation="lock",success="true"} 1`,
		`berth_policy_decisions_total{app_id="berth",effect="allow"} 1`)

	content, err := os.ReadFile("../../docs/grafana.json")
	if err != nil {
		t.Fatal(err)
	}
	board := harness.Decode[struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}](t, string(content))
	if len(board.Panels) == 0 {
		t.Fatal("the dashboard has no panels")
	}
	for _, panel := range board.Panels {
		for _, target := range panel.Targets {
			query := strings.NewReplacer("$app", ".*", "$__rate_interval", "5m").Replace(target.Expr)
			testenv.Eventually(t, query+" has a result", func() bool {
				return strings.Contains(harness.NewAPI(t, port).Get("/api/v1/query?query="+url.QueryEscape(query)).Body, `"result":[{"metric":{"`)
			})
		}
	}
}

func TestMetricSettingsAndARecoveredBreaker(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.HandleFunc("/orders/{id}", func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Has("fail") {
			w.WriteHeader(http.StatusBadGateway)
		}
	})
	h := harness.Sidecar(t, "--app-id", "shop", "--app-port", app.Port, "--resources-path", harness.ResiliencyFolder(t, tripsAtOnce("shop", "10ms")),
		"--config", harness.ConfigWith(t, `{metrics: {recordErrorCodes: true, latencyDistributionBuckets: [600000],
  http: {increasedCardinality: false, excludeVerbs: true, pathMatching: ["/orders/{id}"]},
  rules: [{name: dapr_runtime_service_invocation_req_sent_total, labels: [{name: dst_app_id, regex: {"tenant-*": "tenant-.+"}}]},
    {name: dapr_unheard_of, labels: [{name: path, regex: {a: b}}]}]}}`))
	h.AwaitReady()
	h.AwaitOutput("no counter or histogram dapr_unheard_of")

	const breaker = `dapr_resiliency_cb_state{app_id="shop",flow_direction="outbound",name="r",namespace="",policy="circuitbreaker",status="%s",target="app_shop"} %d`
	h.Invoke("shop", "orders/1?fail", "").Want(502)
	harness.AwaitMetrics(t, h, fmt.Sprintf(breaker, "closed", 0))
	testenv.Eventually(t, "the breaker lets a call through", func() bool { return h.Invoke("shop", "orders/1", "").Status == 200 })
	harness.AwaitMetrics(t, h, fmt.Sprintf(breaker, "closed", 1), fmt.Sprintf(breaker, "open", 0))

	h.Invoke("shop", "orders/2", "").Want(200)
	h.Invoke("tenant-1", "x", "").Want(500)
	h.Invoke("tenant-2", "x", "").Want(500)
	h.Post("/v1.0/publish/nowhere/t", "1")
	scraped := harness.AwaitMetrics(t, h,
		`dapr_http_server_latency_bucket{app_id="shop",method="",path="/v1.0/invoke/{app_id}/method/orders/{id}",status="200",le="600000"} 2`,
		`dapr_http_client_completed_count{app_id="shop",method="",path="/orders/{id}",status="200"} 2`,
		`dapr_runtime_service_invocation_req_sent_total{app_id="shop",dst_app_id="tenant-*"} 2`,
		`dapr_error_code_total{app_id="shop",category="pubsub",error_code="ERR_PUBSUB_NOT_FOUND"} 1`)
	if strings.Contains(scraped, "/v1.0/publish") {
		t.Error("a path that matches no pattern is a label")
	}
}

func TestMetricsPortAndProfiling(t *testing.T) {
	t.Parallel()
	off := harness.Serve(t, "--config", harness.ConfigWith(t, "{metrics: {enabled: false}}"))
	off.Get("/v1.0/state/statestore/k").Want(204)
	if scraped := harness.NewAPI(t, off.MetricsPort).Get("/").Want(200, "go_goroutines").Body; strings.Contains(scraped, "dapr_") {
		t.Error("metrics that are off were recorded")
	}

	taken := strconv.Itoa(off.MetricsPort)
	output, err := off.TryCLI("sidecar", "--app-id", "a", "--dapr-http-port", "0", "--dapr-grpc-port", "0", "--metrics-port", taken)
	if err == nil {
		t.Error("two hosts have one metrics port")
	}
	harness.Contains(t, output, "--metrics-port", taken)

	h := harness.Sidecar(t, "--app-id", "a", "--metrics-port", taken, "--enable-metrics=false", "-enable-profiling", "-profile-port", "0")
	port, _ := strconv.Atoi(regexp.MustCompile(`profile_port=(\d+)`).FindStringSubmatch(h.Output())[1])
	harness.NewAPI(t, port).Get("/debug/pprof/goroutine?debug=1").Want(200, "goroutine profile")
}

func TestLogsHaveDaprsFields(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--app-id", "shop", "--log-as-json", "--enable-api-logging",
		"--config", harness.ConfigWith(t, "{logging: {apiLogging: {obfuscateURLs: true, omitHealthChecks: true}}}"))
	h.AwaitReady()
	h.Get("/v1.0/state/statestore/private", "traceparent", sampledParent).Want(204)
	if _, err := h.GRPC().SaveState(t.Context(), harness.SaveRequest("private", "1")); err != nil {
		t.Fatal(err)
	}
	h.Stop()

	harness.Contains(t, h.Output(), `"method":"GET /v1.0/state/{store}/*","code":204`, `"trace_id":"`+sampledTrace, "gRPC API Called")
	if harness.Matches("private|healthz", h.Output()) {
		t.Error("the log has a key or a health check")
	}
	for line := range strings.Lines(h.Output()) {
		for _, field := range []string{`"time":`, `"level":"info"`, `"msg":`, `"type":"log"`, `"scope":"dapr.runtime`, `"instance":`, `"app_id":"shop"`, `"ver":`} {
			if strings.Count(line, field) != 1 {
				t.Errorf("%s is not once in %s", field, line)
			}
		}
	}
}

func TestACallIsCountedOnceForEachOfItsPolicies(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Answer("/up", "")
	app.Record("/down", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	h := harness.ServeApp(t, app, "--resources-path", harness.ResiliencyFolder(t, `
policies: {timeouts: {t: 1m}, retries: {r: {duration: 1ms, maxRetries: 2}}, circuitBreakers: {b: {}}}
targets: {apps: {app: {timeout: t, retry: r, circuitBreaker: b}}}`))
	h.Invoke("app", "up", "").Want(200)
	h.Invoke("app", "down", "").Want(502)
	harness.WantCalls(t, app, "/down", 3)
	const count = `dapr_resiliency_count{app_id="app",flow_direction="outbound",name="r",namespace="",policy=%q,status=%q,target="app_app"} 2`
	harness.AwaitMetrics(t, h, fmt.Sprintf(count, "timeout", ""), fmt.Sprintf(count, "retry", ""), fmt.Sprintf(count, "circuitbreaker", "closed"))
}
