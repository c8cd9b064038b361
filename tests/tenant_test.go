package tests

import (
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc/codes"

	"github.com/berth/berth/tests/harness"
)

func TestBothAPIsTakeATenantFromMetadata(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	client, ctx, acme := h.GRPC(), bounded(t), map[string]string{"tenant": "acme"}

	h.Post(statestore, `[{"key":"saved","value":1,"metadata":{"tenant":"acme"}}]`).Want(204)
	h.Post(statestore+"/transaction", `{"metadata":{"tenant":"acme"},"operations":[{"operation":"upsert","request":{"key":"transacted","value":1}}]}`).Want(204)
	h.Post(statestore+"?metadata.tenant=acme", `[{"key":"queried","value":1}]`).Want(204)
	save := saveRequest("by-grpc", "1")
	save.States[0].Metadata = acme
	try(client.SaveState(ctx, save)).must(t)
	for _, key := range []string{"saved", "transacted", "queried", "by-grpc"} {
		h.Get(statestore + "/" + key).Want(204)
		h.Get(statestore + "/" + key + "?metadata.tenant=acme").WantBody("1")
		h.Post(statestore+"/bulk", `{"keys":["`+key+`"],"metadata":{"tenant":"acme"}}`).Want(200, `"data":1`)
		wantEqual(t, string(try(client.GetState(ctx, &pb.GetStateRequest{StoreName: "statestore", Key: key, Metadata: acme})).must(t).GetData()), "1")
	}
	h.Do("DELETE", statestore+"/saved?metadata.tenant=acme", "").Want(204)
	h.Get(statestore + "/saved?metadata.tenant=acme").Want(204)

	h.Post(statestore, `[{"key":"a","value":1,"metadata":{"tenant":"acme"}},{"key":"b","value":1}]`).Want(400, "same tenant")
	save.States = append(save.States, saveRequest("b", "1").States...)
	wantCode(t, errorOf(client.SaveState(ctx, save)), codes.InvalidArgument, "same tenant")
}

func TestATenantInAWritesBodyIsGuarded(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--config", configWith(t, "{gatekeeper: {enforce: [tenant]}}"))
	h.Post(statestore, `[{"key":"k","value":1,"metadata":{"tenant":"acme"}}]`).Want(403, "tenant acme")
}
