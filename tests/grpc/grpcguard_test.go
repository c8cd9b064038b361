package grpc

import (
	"crypto/tls"
	"net/http/httptest"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/berth/berth/tests/harness"
)

func TestTheGatekeeperHoldsOverGRPC(t *testing.T) {
	t.Parallel()
	certified := httptest.NewTLSServer(nil) // only for its certificate
	defer certified.Close()
	app, flags := newCallbackApp(t, grpc.Creds(credentials.NewTLS(&tls.Config{Certificates: certified.TLS.Certificates})))
	policy := harness.Files(t, map[string]string{"p.rego": `package gatekeeper
allow if input.resource.attr.path == "/own.Service/Echo"
allow if { input.resource.kind == "state"; input.resource.id == "open" }
allow if { input.resource.kind == "tenant"; input.resource.id == "acme" }`})
	h := harness.Serve(t, append(flags, "--app-protocol", "grpcs", "--policies", policy, "--config", harness.ConfigWith(t, "{gatekeeper: {enforce: [invoke, state, tenant]}}"))...)
	h.AwaitReady()
	client, ctx := h.GRPC(), harness.Bounded(t, "dapr-app-id", "callee")

	word := wrapperspb.String("word")
	harness.WantCode(t, h.Conn().Invoke(ctx, "/own.Service/Echo", word, word), codes.OK)
	harness.WantCode(t, h.Conn().Invoke(ctx, "/own.Service/Other", word, word), codes.PermissionDenied)
	harness.WantCode(t, harness.ErrorOf(client.InvokeService(ctx, invokeRequest("callee", "other", ""))), codes.PermissionDenied)
	harness.WantEqual(t, app.calls.Load(), 1)

	harness.WantCode(t, harness.ErrorOf(client.SaveState(ctx, harness.SaveRequest("closed", "1"))), codes.PermissionDenied)
	save := harness.SaveRequest("open", "1")
	for tenant, code := range map[string]codes.Code{"acme": codes.OK, "rival": codes.PermissionDenied} {
		save.States[0].Metadata = map[string]string{"tenant": tenant}
		harness.WantCode(t, harness.ErrorOf(client.SaveState(ctx, save)), code)
	}
	h.Get(harness.StatePath + "/open").Want(204)
	h.Get(harness.StatePath + "/open?metadata.tenant=acme").WantBody("1")
	save.States = append(save.States, harness.SaveRequest("open", "2").GetStates()...)
	harness.WantCode(t, harness.ErrorOf(client.SaveState(ctx, save)), codes.InvalidArgument, "same tenant")
}
