package dapr

import (
	"crypto/rand"
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/berth/berth/tests/harness"
)

func TestAJobFromHTTPReachesAGRPCAppAsAValue(t *testing.T) {
	t.Parallel()
	app := &grpcApp{jobs: make(chan *anypb.Any)}
	h := app.sidecar(t)
	run := func(data string) *anypb.Any {
		h.Post("/v1.0/jobs/"+rand.Text(), `{"dueTime":"0s","data":`+data+`}`).Want(204)
		return <-app.jobs
	}
	for _, data := range []string{`"text"`, `"\"quoted\""`, `1200`, `0.1`, `null`, `{ "a": [1.50, 1e3, true] }`} {
		var got, want structpb.Value
		harness.Must(t, run(data).UnmarshalTo(&got))
		if harness.Must(t, protojson.Unmarshal([]byte(data), &want)); !proto.Equal(&got, &want) {
			t.Errorf("%s came as %v", data, &got)
		}
	}
	const exact = `{"id":9007199254740993}`
	got := run(exact)
	harness.WantEqual(t, got.GetTypeUrl()+string(got.GetValue()), exact)
}

func TestAJobFromGRPCReachesAnHTTPAppUnwrapped(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Answer("/job/", "")
	h := harness.ServeApp(t, app)
	client, ctx := h.GRPC(), harness.Bounded(t)
	const long = " more than thirteen bytes, and a space at each end "
	for i, c := range []struct {
		data        proto.Message
		body, shown string
	}{
		{wrapperspb.Bytes([]byte("hello")), "hello", `BytesValue","value":"aGVsbG8="`},
		{wrapperspb.String(long), long, `StringValue","value":"` + long + `"`},
		{structpb.NewStringValue("true"), `"true"`, `.Value","value":"true"`},
	} {
		job := &pb.Job{Name: string(rune('a' + i)), DueTime: new("0s"), Schedule: new("@every 1h"), Data: harness.Try(anypb.New(c.data)).Must(t)}
		harness.Try(client.ScheduleJob(ctx, &pb.ScheduleJobRequest{Job: job})).Must(t)
		harness.WantEqual(t, app.AwaitCalls("/job/", i+1)[i].Body, c.body)
		h.Get("/v1.0/jobs/"+job.GetName()).Want(200, c.shown)
		stored := harness.Try(client.GetJob(ctx, &pb.GetJobRequest{Name: job.GetName()})).Must(t)
		harness.WantEqual(t, proto.Equal(stored.GetJob().GetData(), job.GetData()), true)
	}
}
