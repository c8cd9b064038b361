package grpcapi

import (
	"slices"
	"strings"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"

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
	{word: "Binding", api: "bindings"},
	{word: "Configuration", api: "configuration"},
	{word: "Converse", absent: "the conversation API"},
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

// methods holds the feature of each of Dapr's methods, by its full name.
var methods = func() map[string]feature {
	service, all := pb.Dapr_ServiceDesc, map[string]feature{}
	add := func(method string) {
		f := feature{absent: method}
		if at := slices.IndexFunc(features, func(f feature) bool { return strings.Contains(method, f.word) }); at >= 0 {
			f = features[at]
		}
		all["/"+service.ServiceName+"/"+method] = f
	}
	for _, method := range service.Methods {
		add(method.MethodName)
	}
	for _, method := range service.Streams {
		add(method.StreamName)
	}
	return all
}()

// refusal returns the answer to one of Dapr's methods that the app cannot call, and nil for any other.
func (a *api) refusal(method string) error {
	version := "v1"
	if strings.HasSuffix(method, "Alpha1") {
		version = "v1alpha1"
	}
	switch f, known := methods[method]; {
	case !known:
	case f.absent != "":
		return fault.Unsupported.Errorf("Berth does not offer %s", f.absent)
	case !a.Caller.Current().API.Allows("grpc", version, f.api):
		return fault.Unsupported.Errorf("the %s API is not allowed by this app's configuration", f.api)
	}
	return nil
}
