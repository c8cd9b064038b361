package bench

import (
	"strconv"
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/berth/berth/bench/internal/workload"
	"github.com/berth/berth/tests/harness"
)

func BenchmarkStateGetGRPC(b *testing.B) {
	encode := func(message proto.Message) []byte {
		encoded, err := proto.Marshal(message)
		if err != nil {
			b.Fatal(err)
		}
		return encoded
	}
	get := func(api harness.API, port int) workload.Load {
		api.Post("/v1.0/state/statestore", `[{"key":"k","value":`+payload+`}]`).Want(204)
		stored := api.Get("/v1.0/state/statestore/k").Want(200, `"customer":"c1"`)
		return workload.Load{
			URL:   "grpc://127.0.0.1:" + strconv.Itoa(port) + pb.Dapr_GetState_FullMethodName,
			Body:  encode(&pb.GetStateRequest{StoreName: "statestore", Key: "k"}),
			Reply: encode(&pb.GetStateResponse{Data: []byte(stored.Body), Etag: stored.Header.Get("Etag")}), Connections: 16,
		}
	}
	message := encode(wrapperspb.Bytes([]byte(payload)))
	baseline := workload.Load{URL: "grpc://127.0.0.1:" + startBare(b).grpcPort + "/bench.Echo/Echo", Body: message, Reply: message, Connections: 16}
	compare(b, baseline, sidecars(b, harness.Component("statestore", "state.in-memory"), func(s sidecar) workload.Load { return get(s.API, s.grpcPort) })...)
}
