package metrics

import (
	"slices"
	"strings"
	"time"
)

// Family is a counter, a histogram, or both over the same events.
type Family struct {
	index              int
	counter, histogram string // names; either may be empty
	help               string
	// labels come after app_id. The first is the open one, whose values callers choose.
	labels []string
	owned
}

// owned says which labels that have one value for a whole app a metric has, beside app_id.
type owned struct{ named, namespaced bool }

// splitLabels reads names that are separated by spaces. They may end in "name",
// which is that of the app's Resiliency resource, and then in "namespace".
func splitLabels(labels string) (_ []string, own owned) {
	labels, own.namespaced = strings.CutSuffix(labels, " namespace")
	labels, own.named = strings.CutSuffix(labels, " name")
	return strings.Fields(labels), own
}

var families []*Family

func family(counter, histogram, labels, help string) *Family {
	names, own := splitLabels(labels)
	f := &Family{len(families), counter, histogram, help, names, own}
	families = append(families, f)
	return f
}

// unit is the histogram's: Dapr's are in milliseconds, and Berth's follow Prometheus.
func (f *Family) unit() time.Duration {
	if strings.HasSuffix(f.histogram, "_seconds") {
		return time.Second
	}
	return time.Millisecond
}

// responseCount is httpServer's counter by another name, which Dapr has only with increasedCardinality.
const responseCount = "dapr_http_server_response_count"

// Dapr's families.
var (
	httpServer = family("dapr_http_server_request_count", "dapr_http_server_latency", "path method status", "Calls to the HTTP API.")
	httpClient = family("dapr_http_client_completed_count", "dapr_http_client_roundtrip_latency", "path method status", "HTTP calls to the app.")
	GRPCServer = family("dapr_grpc_io_server_completed_rpcs", "dapr_grpc_io_server_server_latency", "grpc_server_method grpc_server_status", "Calls to the gRPC API.")
	GRPCClient = family("dapr_grpc_io_client_completed_rpcs", "dapr_grpc_io_client_roundtrip_latency", "grpc_client_method grpc_client_status", "gRPC callbacks to the app.")

	State   = family("dapr_component_state_count", "dapr_component_state_latencies", "component operation success namespace", "Calls to state stores.")
	Secret  = family("dapr_component_secret_count", "dapr_component_secret_latencies", "component operation success namespace", "Calls to secret stores.")
	Crypto  = family("dapr_component_crypto_count", "dapr_component_crypto_latencies", "component operation success namespace", "Calls to key stores.")
	Ingress = family("dapr_component_pubsub_ingress_count", "dapr_component_pubsub_ingress_latencies", "topic component process_status status namespace", "Attempts to deliver an event.")
	Egress  = family("dapr_component_pubsub_egress_count", "dapr_component_pubsub_egress_latencies", "topic component success namespace", "Events published.")
	// EgressBulk and EgressBulkEvents count bulk publishes and their events, which Egress counts too.
	EgressBulk       = family("dapr_component_pubsub_egress_bulk_count", "dapr_component_pubsub_egress_bulk_latencies", "topic component success namespace", "Bulk publishes.")
	EgressBulkEvents = family("dapr_component_pubsub_egress_bulk_event_count", "", "topic component success namespace", "Events published in bulk.")

	InputBinding  = family("dapr_component_input_binding_count", "dapr_component_input_binding_latencies", "component success namespace", "Events of input bindings that the app was given.")
	OutputBinding = family("dapr_component_output_binding_count", "dapr_component_output_binding_latencies", "component operation success namespace", "Operations on output bindings.")
	Configuration = family("dapr_component_configuration_count", "dapr_component_configuration_latencies", "component operation success namespace", "Calls to configuration stores.")

	JobLatency = family("", "dapr_component_job_latencies", "operation namespace", "Attempts at jobs.")
	JobSuccess = family("dapr_component_job_success_count", "", "operation namespace", "Attempts at jobs that succeeded.")
	JobFailure = family("dapr_component_job_failure_count", "", "operation namespace", "Attempts at jobs that failed.")

	RequestSent      = family("dapr_runtime_service_invocation_req_sent_total", "", "dst_app_id", "Invocations made.")
	ResponseReceived = family("dapr_runtime_service_invocation_res_recv_total", "dapr_runtime_service_invocation_res_recv_latency_ms", "src_app_id status", "Answers to invocations made.")
	RequestReceived  = family("dapr_runtime_service_invocation_req_recv_total", "", "src_app_id", "Invocations taken.")
	ResponseSent     = family("dapr_runtime_service_invocation_res_sent_total", "", "dst_app_id status", "Answers to invocations taken.")

	ActorDeactivated = family("dapr_runtime_actor_deactivated_total", "", "actor_type", "Actors deactivated.")
	ReminderFired    = family("dapr_runtime_actor_reminders_fired_total", "", "actor_type success", "Reminders fired.")
	TimerFired       = family("dapr_runtime_actor_timers_fired_total", "", "actor_type success", "Timers fired.")

	ComponentOpened = family("dapr_runtime_component_init_total", "", "component", "Components opened, by type.")
	ComponentFailed = family("dapr_runtime_component_init_fail_total", "", "component", "Components that did not open, by type.")

	ResiliencyUsed = family("dapr_resiliency_count", "", "target policy flow_direction status name namespace", "Calls that ran under a resiliency policy.")
	Resiliency     = family("dapr_resiliency_activations_total", "", "target policy flow_direction status name namespace", "Times that a resiliency policy acted.")
	errorCodes     = family("dapr_error_code_total", "", "error_code category", "Errors that the API answered with.")
)

// Berth's own families.
var (
	handled     = family("berth_app_calls_total", "berth_app_call_seconds", "kind success", "Invocations, events, jobs and actor turns that the app handled.")
	Guest       = family("berth_guest_calls_total", "berth_guest_call_seconds", "call success", "Runs of the app's wasm module.")
	GuestTrap   = family("berth_guest_traps_total", "", "cause", "Runs that the guest did not return from.")
	Commit      = family("berth_commits_total", "", "outcome", "Transactions that came to commit.")
	Lock        = family("berth_lock_calls_total", "berth_lock_call_seconds", "component operation success", "Calls to lock stores.")
	Decision    = family("berth_policy_decisions_total", "berth_policy_decision_seconds", "effect", "The gatekeeper's decisions.")
	JobLateness = family("", "berth_job_lateness_seconds", "kind", "How long after its time a job or reminder started.")
)

// Gauge is a value that is read when Prometheus asks.
type Gauge struct {
	name, help string
	labels     []string
	owned
}

func gauge(name, labels, help string) *Gauge {
	names, own := splitLabels(labels)
	return &Gauge{name, help, names, own}
}

// The gauges.
var (
	ComponentsLoaded = gauge("dapr_runtime_component_loaded", "", "Components that the app has.")
	ActorCalls       = gauge("dapr_runtime_actor_pending_actor_calls", "actor_type", "Calls that wait for an actor's turn.")
	Breakers         = gauge("dapr_resiliency_cb_state", "target policy flow_direction status name namespace", "Circuit breakers in each state.")

	ActiveActors   = gauge("berth_actors_active", "actor_type", "Active actors.")
	GuestInstances = gauge("berth_guest_instances", "state", "Instances of the app's wasm module.")
	GuestWaiting   = gauge("berth_guest_waiting_calls", "", "Calls that wait for an instance.")
	GuestMemory    = gauge("berth_guest_memory_bytes", "", "The instances' linear memory.")
	Lag            = gauge("berth_subscription_lag", "component topic", "Events that the app's group has not acknowledged.")
)

var (
	daprBounds = milliseconds(1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 30, 40, 50, 65, 80, 100, 130, 160, 200, 250, 300,
		400, 500, 650, 800, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000)
	// A guest's call may take a hundredth of Dapr's first bucket.
	berthBounds = milliseconds(.01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000, 60_000)
)

func milliseconds(values ...float64) []time.Duration {
	bounds := make([]time.Duration, len(values))
	for i, value := range values {
		bounds[i] = time.Duration(value * float64(time.Millisecond))
	}
	slices.Sort(bounds)
	return slices.Compact(bounds)
}
