package grpc

import (
	"context"
	"encoding/hex"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	commonpb "github.com/dapr/dapr/pkg/proto/common/v1"
	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/berth/berth/tests/harness"
)

func TestGRPCTokensListsAndErrors(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "DAPR_API_TOKEN=secret", "--config", harness.ConfigWith(t,
		`{api: {denied: [{name: jobs, version: v1alpha1, protocol: grpc}, {name: invoke, version: v1, protocol: grpc}]}}`))
	client, ctx := h.GRPC(), harness.Bounded(t, "dapr-api-token", "secret")

	harness.WantCode(t, harness.ErrorOf(client.SaveState(harness.Bounded(t, "dapr-api-token", "wrong"), harness.SaveRequest("k", "1"))), codes.Unauthenticated)
	harness.WantCode(t, harness.ErrorOf(harness.Try(client.EncryptAlpha1(harness.Bounded(t))).Must(t).Recv()), codes.Unauthenticated)
	harness.Try(client.SaveState(ctx, harness.SaveRequest("k", "1"), grpc.UseCompressor(gzip.Name))).Must(t)
	h.Get(harness.StatePath+"/k", "dapr-api-token", "secret").WantBody("1")

	harness.WantCode(t, harness.ErrorOf(client.GetState(ctx, &pb.GetStateRequest{StoreName: "nope", Key: "k"})), codes.InvalidArgument, "DAPR_STATE_NOT_FOUND", "dapr.io")
	harness.WantCode(t, harness.ErrorOf(client.SaveState(ctx, harness.SaveRequest("k", strings.Repeat("x", 5<<20)))), codes.ResourceExhausted)
	harness.WantCode(t, harness.ErrorOf(client.ExecuteStateTransaction(ctx, &pb.ExecuteStateTransactionRequest{
		StoreName: "statestore", Operations: []*pb.TransactionalStateOperation{{OperationType: "merge"}},
	})), codes.Unimplemented, "merge")
	harness.WantCode(t, harness.ErrorOf(client.GetWorkflowBeta1(ctx, new(pb.GetWorkflowRequest))), codes.Unimplemented, "workflows")

	empty := new(emptypb.Empty)
	harness.Try(client.ListJobs(ctx, new(pb.ListJobsRequest))).Must(t)
	harness.WantCode(t, h.Conn().Invoke(ctx, "/dapr.proto.runtime.v1.Dapr/ListJobsAlpha1", empty, empty), codes.Unimplemented, "jobs API is not allowed")
	harness.WantCode(t, h.Conn().Invoke(metadata.AppendToOutgoingContext(ctx, "dapr-app-id", "x"), "/own.Service/Method", empty, empty), codes.Unimplemented, "invoke API is not allowed")
}

func TestGRPCOnAUnixSocketAndShutdown(t *testing.T) {
	t.Parallel()
	dir, ctx := t.TempDir(), harness.Bounded(t)
	h := harness.Serve(t, "--app-id", "app", "--unix-domain-socket", dir, "--dapr-graceful-shutdown-seconds", "600")
	client := pb.NewDaprClient(harness.Dial(t, "unix://"+filepath.Join(dir, "dapr-app-grpc.socket")))
	stream := streamTopic(t, ctx, client, "idle")
	harness.WantEqual(t, harness.Try(client.GetMetadata(ctx, new(pb.GetMetadataRequest))).Must(t).GetSubscriptions()[0].GetType(), pb.PubsubSubscriptionType_STREAMING)

	harness.Try(client.Shutdown(ctx, new(pb.ShutdownRequest))).Must(t)
	harness.WantCode(t, harness.ErrorOf(stream.Recv()), codes.Unavailable, "stopping") // and does not hold the host up
	harness.WantEqual(t, h.Wait(), 0)
}

func streamTopic(t *testing.T, ctx context.Context, client pb.DaprClient, topic string) pb.Dapr_SubscribeTopicEventsAlpha1Client {
	stream := harness.Try(client.SubscribeTopicEventsAlpha1(ctx)).Must(t)
	harness.WantCode(t, stream.Send(&pb.SubscribeTopicEventsRequestAlpha1{SubscribeTopicEventsRequestType: &pb.SubscribeTopicEventsRequestAlpha1_InitialRequest{
		InitialRequest: &pb.SubscribeTopicEventsRequestInitialAlpha1{PubsubName: "pubsub", Topic: topic},
	}}), codes.OK)
	harness.WantEqual(t, harness.Try(stream.Recv()).Must(t).GetInitialResponse() != nil, true)
	return stream
}

func TestGRPCStreamKeepsWhatWasNotAcknowledged(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	client := h.GRPC()
	ctx, hangUp := context.WithCancel(harness.Bounded(t))
	first := streamTopic(t, ctx, client, "t")
	const trace = "\x00\x000123456789abcdef\x0101234567\x02\x01"
	var header metadata.MD
	harness.Try(client.PublishEvent(harness.Bounded(t, "grpc-trace-bin", trace), &pb.PublishEventRequest{PubsubName: "pubsub", Topic: "t", Data: []byte("\xff\x00")}, grpc.Header(&header))).Must(t)
	harness.Contains(t, strings.Join(header["grpc-trace-bin"], ""), "0123456789abcdef")
	event := harness.Try(first.Recv()).Must(t).GetEventMessage()
	harness.WantEqual(t, string(event.GetData()), "\xff\x00")
	harness.Contains(t, event.GetExtensions().GetFields()["traceparent"].GetStringValue(), hex.EncodeToString([]byte("0123456789abcdef")))
	hangUp()

	second := streamTopic(t, harness.Bounded(t), client, "t")
	for _, verdict := range []pb.TopicEventResponse_TopicEventResponseStatus{pb.TopicEventResponse_RETRY, pb.TopicEventResponse_SUCCESS} {
		harness.WantEqual(t, harness.Try(second.Recv()).Must(t).GetEventMessage().GetId(), event.GetId())
		harness.WantCode(t, second.Send(&pb.SubscribeTopicEventsRequestAlpha1{SubscribeTopicEventsRequestType: &pb.SubscribeTopicEventsRequestAlpha1_EventProcessed{
			EventProcessed: &pb.SubscribeTopicEventsRequestProcessedAlpha1{Id: event.GetId(), Status: &pb.TopicEventResponse{Status: verdict}},
		}}), codes.OK)
	}
	harness.AwaitNoLag(t, h)
}

func TestGRPCJobsAndActorsOfAGuest(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--app-id", "counter", "--wasm", harness.Guest(t, harness.CounterGuest))
	client, ctx := h.GRPC(), harness.Bounded(t)

	value := harness.Try(anypb.New(structpb.NewStringValue("text"))).Must(t)
	for _, name := range []string{"a-1", "a-2", "b"} {
		harness.Try(client.ScheduleJob(ctx, &pb.ScheduleJobRequest{Job: &pb.Job{Name: name, DueTime: new("1h"), Data: value}})).Must(t)
	}
	h.Get("/v1.0/jobs/b").Want(200, `"value":"text"`)
	harness.Try(client.DeleteJobsByPrefix(ctx, &pb.DeleteJobsByPrefixRequest{NamePrefix: new("a-")})).Must(t)
	left := harness.Try(client.ListJobs(ctx, new(pb.ListJobsRequest))).Must(t).GetJobs()
	harness.WantEqual(t, len(left) == 1 && proto.Equal(left[0].GetData(), value), true)
	harness.Try(client.ScheduleJob(ctx, &pb.ScheduleJobRequest{Overwrite: true, Job: &pb.Job{Name: "b", DueTime: new("0s")}})).Must(t)
	h.Await(harness.StatePath+"/jobs", "1")

	harness.WantEqual(t, string(harness.Try(client.InvokeActor(ctx, &pb.InvokeActorRequest{ActorType: "Counter", ActorId: "a", Method: "incr"})).Must(t).GetData()), "1")
	for _, id := range []string{"a", "ab"} {
		harness.Try(client.RegisterActorReminder(ctx, &pb.RegisterActorReminderRequest{ActorType: "Counter", ActorId: id, Name: "r", DueTime: "1h"})).Must(t)
	}
	harness.WantEqual(t, harness.Try(client.GetActorReminder(ctx, &pb.GetActorReminderRequest{ActorType: "Counter", ActorId: "a", Name: "r"})).Must(t).GetDueTime(), "1h")
	owners := func() (ids []string) {
		for _, named := range harness.Try(client.ListActorReminders(ctx, &pb.ListActorRemindersRequest{ActorType: "Counter"})).Must(t).GetReminders() {
			ids = append(ids, named.GetReminder().GetActorId())
		}
		return ids
	}
	harness.WantEqual(t, owners(), []string{"a", "ab"})
	harness.Try(client.UnregisterActorRemindersByType(ctx, &pb.UnregisterActorRemindersByTypeRequest{ActorType: "Counter", ActorId: new("a")})).Must(t)
	harness.WantEqual(t, owners(), []string{"ab"})
}

func TestGRPCCryptography(t *testing.T) {
	t.Parallel()
	h, folder := harness.ServeKeys(t)
	client, ctx := h.GRPC(), harness.Bounded(t)
	nonce, secret := make([]byte, 12), []byte("0123456789abcdef")

	sealed := harness.Try(client.SubtleEncryptAlpha1(ctx, &pb.SubtleEncryptRequest{ComponentName: "keys", KeyName: "k", Algorithm: "A256GCM", Nonce: nonce, Plaintext: secret})).Must(t)
	harness.WantEqual(t, secret, harness.Try(client.SubtleDecryptAlpha1(ctx, &pb.SubtleDecryptRequest{
		ComponentName: "keys", KeyName: "k", Algorithm: "A256GCM", Nonce: nonce, Ciphertext: sealed.GetCiphertext(), Tag: sealed.GetTag(),
	})).Must(t).GetPlaintext())
	wrapped := harness.Try(client.SubtleWrapKeyAlpha1(ctx, &pb.SubtleWrapKeyRequest{ComponentName: "keys", KeyName: "k", Algorithm: "A256KW", PlaintextKey: secret})).Must(t)
	harness.WantEqual(t, secret, harness.Try(client.SubtleUnwrapKeyAlpha1(ctx, &pb.SubtleUnwrapKeyRequest{
		ComponentName: "keys", KeyName: "k", Algorithm: "A256KW", WrappedKey: wrapped.GetWrappedKey(),
	})).Must(t).GetPlaintextKey())

	h.CLI("crypto", "keygen", "signer", "--keys", folder, "--type", "ed25519")
	signature := harness.Try(client.SubtleSignAlpha1(ctx, &pb.SubtleSignRequest{ComponentName: "keys", KeyName: "signer", Algorithm: "EdDSA", Digest: secret})).Must(t).GetSignature()
	harness.VerifyEd25519(t, harness.Try(client.SubtleGetKeyAlpha1(ctx, &pb.SubtleGetKeyRequest{ComponentName: "keys", Name: "signer"})).Must(t).GetPublicKey(), string(secret), signature)
	for digest, want := range map[string]bool{string(secret): true, "other": false} {
		harness.WantEqual(t, want, harness.Try(client.SubtleVerifyAlpha1(ctx, &pb.SubtleVerifyRequest{
			ComponentName: "keys", KeyName: "signer", Algorithm: "EdDSA", Digest: []byte(digest), Signature: signature,
		})).Must(t).GetValid())
	}

	stream := harness.Try(client.EncryptAlpha1(ctx)).Must(t)
	harness.WantCode(t, stream.Send(&pb.EncryptRequest{
		Options: &pb.EncryptRequestOptions{ComponentName: "keys", KeyName: "k", KeyWrapAlgorithm: "AES"}, Payload: &commonpb.StreamPayload{Data: secret, Seq: 1},
	}), codes.OK)
	var err error
	for err == nil {
		_, err = stream.Recv()
	}
	harness.WantCode(t, err, codes.InvalidArgument, "sequence")
}

func TestALocksFencingTokenComesAsMetadata(t *testing.T) {
	t.Parallel()
	client, ctx := harness.Serve(t).GRPC(), harness.Bounded(t)
	lock := func(owner string) []string {
		var header metadata.MD
		harness.Try(client.TryLockAlpha1(ctx, &pb.TryLockRequest{StoreName: "lockstore", ResourceId: "r", LockOwner: owner, ExpiryInSeconds: 600}, grpc.Header(&header))).Must(t)
		return header["berth-fencing-token"]
	}
	token := func(values []string) uint64 {
		return harness.Try(strconv.ParseUint(strings.Join(values, ","), 10, 64)).Must(t)
	}
	first := token(lock("a"))
	harness.WantEqual(t, lock("b"), nil)
	harness.Try(client.UnlockAlpha1(ctx, &pb.UnlockRequest{StoreName: "lockstore", ResourceId: "r", LockOwner: "a"})).Must(t)
	if second := token(lock("b")); second <= first {
		t.Errorf("token %d came after %d", second, first)
	}
}
