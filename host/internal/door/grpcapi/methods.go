package grpcapi

import (
	"slices"
	"strings"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"

	"github.com/berth/berth/host/internal/app/grpcwire"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/wire/fault"
)

// feature is the methods whose names hold a word.
type feature struct {
	word string
	// api is the name that allow and deny lists use, and absent that of a feature that Berth lacks.
	api, absent string
}

// features are tried in order.
var features = []feature{
	{word: "Workflow", absent: "workflows"},
	{word: "Binding", absent: "bindings"},
	{word: "Configuration", absent: "the configuration API"},
	{word: "Converse", absent: "the conversation API"},
	{word: "QueryState", absent: "state queries"},
	{word: "SubscribeActorEvents", absent: "hosting actors over a gRPC stream; host them over HTTP or in wasm"},
	{word: "Actor", api: "actors"},
	{word: "State", api: "state"},
	{word: "InvokeService", api: "invoke"},
	{word: "Publish", api: "publish"},
	{word: "SubscribeTopic", api: "subscribe"},
	{word: "Job", api: "jobs"},
	{word: "Secret", api: "secrets"},
	{word: "TryLock", api: "lock"},
	{word: "Unlock", api: "unlock"},
	{word: "Subtle", api: "subtlecrypto"},
	{word: "crypt", api: "crypto"},
	{word: "Metadata", api: "metadata"},
	{word: "Shutdown", api: "shutdown"},
}

// refusals returns the answer to each of Dapr's methods that an app cannot call.
func refusals(rules config.API) map[string]error {
	service := pb.Dapr_ServiceDesc
	refused := map[string]error{}
	consider := func(method string) {
		if err := refusal(rules, method); err != nil {
			refused["/"+service.ServiceName+"/"+method] = grpcwire.Error(err)
		}
	}
	for _, method := range service.Methods {
		consider(method.MethodName)
	}
	for _, method := range service.Streams {
		consider(method.StreamName)
	}
	return refused
}

func refusal(rules config.API, method string) error {
	f := feature{absent: method}
	if at := slices.IndexFunc(features, func(f feature) bool { return strings.Contains(method, f.word) }); at >= 0 {
		f = features[at]
	}
	version := "v1"
	if strings.HasSuffix(method, "Alpha1") {
		version = "v1alpha1"
	}
	switch {
	case f.absent != "":
		return fault.Unsupported.Errorf("Berth does not offer %s", f.absent)
	case !rules.Allows("grpc", version, f.api):
		return fault.Unsupported.Errorf("the %s API is not allowed by this app's configuration", f.api)
	}
	return nil
}
