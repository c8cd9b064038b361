package state

import (
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc/codes"

	"github.com/berth/berth/tests/harness"
)

func TestBothAPIsTakeATenantFromMetadata(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	client, ctx, acme := h.GRPC(), harness.Bounded(t), map[string]string{"tenant": "acme"}

	h.Post(harness.StatePath, `[{"key":"saved","value":1,"metadata":{"tenant":"acme"}}]`).Want(204)
	h.Post(harness.StatePath+"/transaction", `{"metadata":{"tenant":"acme"},"operations":[{"operation":"upsert","request":{"key":"transacted","value":1}}]}`).Want(204)
	h.Post(harness.StatePath+"?metadata.tenant=acme", `[{"key":"queried","value":1}]`).Want(204)
	save := harness.SaveRequest("by-grpc", "1")
	save.States[0].Metadata = acme
	harness.Try(client.SaveState(ctx, save)).Must(t)
	for _, key := range []string{"saved", "transacted", "queried", "by-grpc"} {
		h.Get(harness.StatePath + "/" + key).Want(204)
		h.Get(harness.StatePath + "/" + key + "?metadata.tenant=acme").WantBody("1")
		h.Post(harness.StatePath+"/bulk", `{"keys":["`+key+`"],"metadata":{"tenant":"acme"}}`).Want(200, `"data":1`)
		harness.WantEqual(t, string(harness.Try(client.GetState(ctx, &pb.GetStateRequest{StoreName: "statestore", Key: key, Metadata: acme})).Must(t).GetData()), "1")
	}
	h.Do("DELETE", harness.StatePath+"/saved?metadata.tenant=acme", "").Want(204)
	h.Get(harness.StatePath + "/saved?metadata.tenant=acme").Want(204)

	h.Post(harness.StatePath, `[{"key":"a","value":1,"metadata":{"tenant":"acme"}},{"key":"b","value":1}]`).Want(400, "same tenant")
	save.States = append(save.States, harness.SaveRequest("b", "1").States...)
	harness.WantCode(t, harness.ErrorOf(client.SaveState(ctx, save)), codes.InvalidArgument, "same tenant")
}

func TestATenantInAWritesBodyIsGuarded(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--config", harness.ConfigWith(t, "{gatekeeper: {enforce: [tenant]}}"))
	h.Post(harness.StatePath, `[{"key":"k","value":1,"metadata":{"tenant":"acme"}}]`).Want(403, "tenant acme")
}
