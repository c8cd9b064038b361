package tests

import (
	"context"
	"encoding/hex"
	"fmt"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	commonpb "github.com/dapr/dapr/pkg/proto/common/v1"
	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/berth/berth/tests/harness"
)

// outcome is what a call returned.
type outcome[T any] struct {
	reply T
	err   error
}

func try[T any](reply T, err error) outcome[T] { return outcome[T]{reply, err} }

func (o outcome[T]) must(t *testing.T) T {
	t.Helper()
	if o.err != nil {
		t.Fatal(o.err)
	}
	return o.reply
}

func errorOf[T any](_ T, err error) error { return err }

func wantCode(t *testing.T, err error, code codes.Code, texts ...string) {
	t.Helper()
	failure := status.Convert(err)
	if failure.Code() != code {
		t.Fatalf("got %v, want %v", err, code)
	}
	harness.Contains(t, fmt.Sprint(failure.Message(), failure.Details()), texts...)
}

func wantEqual[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

// bounded returns a context with metadata that ends before the test's own time does.
func bounded(t *testing.T, pairs ...string) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return metadata.AppendToOutgoingContext(ctx, pairs...)
}

func configWith(t *testing.T, spec string) string {
	document := "apiVersion: dapr.io/v1alpha1\nkind: Configuration\nmetadata: {name: c}\nspec: " + spec
	return filepath.Join(harness.Files(t, map[string]string{"config.yaml": document}), "config.yaml")
}

func saveRequest(key, value string) *pb.SaveStateRequest {
	return &pb.SaveStateRequest{StoreName: "statestore", States: []*commonpb.StateItem{{Key: key, Value: []byte(value)}}}
}

func TestGRPCTokensListsAndErrors(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "DAPR_API_TOKEN=secret", "--config", configWith(t,
		`{api: {denied: [{name: jobs, version: v1alpha1, protocol: grpc}, {name: invoke, version: v1, protocol: grpc}]}}`))
	client, ctx := h.GRPC(), bounded(t, "dapr-api-token", "secret")

	wantCode(t, errorOf(client.SaveState(bounded(t, "dapr-api-token", "wrong"), saveRequest("k", "1"))), codes.Unauthenticated)
	wantCode(t, errorOf(try(client.EncryptAlpha1(bounded(t))).must(t).Recv()), codes.Unauthenticated)
	try(client.SaveState(ctx, saveRequest("k", "1"), grpc.UseCompressor(gzip.Name))).must(t)
	h.Get(statestore+"/k", "dapr-api-token", "secret").WantBody("1")

	wantCode(t, errorOf(client.GetState(ctx, &pb.GetStateRequest{StoreName: "nope", Key: "k"})), codes.InvalidArgument, "ERR_STATE_STORE_NOT_FOUND", "dapr.io")
	wantCode(t, errorOf(client.SaveState(ctx, saveRequest("k", strings.Repeat("x", 5<<20)))), codes.ResourceExhausted)
	wantCode(t, errorOf(client.ExecuteStateTransaction(ctx, &pb.ExecuteStateTransactionRequest{
		StoreName: "statestore", Operations: []*pb.TransactionalStateOperation{{OperationType: "merge"}},
	})), codes.Unimplemented, "merge")
	wantCode(t, errorOf(client.InvokeBinding(ctx, new(pb.InvokeBindingRequest))), codes.Unimplemented, "bindings")
	wantCode(t, errorOf(client.GetWorkflowBeta1(ctx, new(pb.GetWorkflowRequest))), codes.Unimplemented, "workflows")

	empty := new(emptypb.Empty)
	try(client.ListJobs(ctx, new(pb.ListJobsRequest))).must(t)
	wantCode(t, h.Conn().Invoke(ctx, "/dapr.proto.runtime.v1.Dapr/ListJobsAlpha1", empty, empty), codes.Unimplemented, "jobs API is not allowed")
	wantCode(t, h.Conn().Invoke(metadata.AppendToOutgoingContext(ctx, "dapr-app-id", "x"), "/own.Service/Method", empty, empty), codes.Unimplemented, "invoke API is not allowed")
}

func TestGRPCOnAUnixSocketAndShutdown(t *testing.T) {
	t.Parallel()
	dir, ctx := t.TempDir(), bounded(t)
	h := harness.Serve(t, "--app-id", "app", "--unix-domain-socket", dir, "--dapr-graceful-shutdown-seconds", "600")
	client := pb.NewDaprClient(harness.Dial(t, "unix://"+filepath.Join(dir, "dapr-app-grpc.socket")))
	stream := streamTopic(t, ctx, client, "idle")
	wantEqual(t, try(client.GetMetadata(ctx, new(pb.GetMetadataRequest))).must(t).GetSubscriptions()[0].GetType(), pb.PubsubSubscriptionType_STREAMING)

	try(client.Shutdown(ctx, new(pb.ShutdownRequest))).must(t)
	wantCode(t, errorOf(stream.Recv()), codes.Unavailable, "stopping") // and does not hold the host up
	wantEqual(t, h.Wait(), 0)
}

func streamTopic(t *testing.T, ctx context.Context, client pb.DaprClient, topic string) pb.Dapr_SubscribeTopicEventsAlpha1Client {
	stream := try(client.SubscribeTopicEventsAlpha1(ctx)).must(t)
	wantCode(t, stream.Send(&pb.SubscribeTopicEventsRequestAlpha1{SubscribeTopicEventsRequestType: &pb.SubscribeTopicEventsRequestAlpha1_InitialRequest{
		InitialRequest: &pb.SubscribeTopicEventsRequestInitialAlpha1{PubsubName: "pubsub", Topic: topic},
	}}), codes.OK)
	wantEqual(t, try(stream.Recv()).must(t).GetInitialResponse() != nil, true)
	return stream
}

func TestGRPCStreamKeepsWhatWasNotAcknowledged(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	client := h.GRPC()
	ctx, hangUp := context.WithCancel(bounded(t))
	first := streamTopic(t, ctx, client, "t")
	const trace = "\x00\x000123456789abcdef\x0101234567\x02\x01"
	var header metadata.MD
	try(client.PublishEvent(bounded(t, "grpc-trace-bin", trace), &pb.PublishEventRequest{PubsubName: "pubsub", Topic: "t", Data: []byte("\xff\x00")}, grpc.Header(&header))).must(t)
	harness.Contains(t, strings.Join(header["grpc-trace-bin"], ""), "0123456789abcdef")
	event := try(first.Recv()).must(t).GetEventMessage()
	wantEqual(t, string(event.GetData()), "\xff\x00")
	harness.Contains(t, event.GetExtensions().GetFields()["traceparent"].GetStringValue(), hex.EncodeToString([]byte("0123456789abcdef")))
	hangUp()

	second := streamTopic(t, bounded(t), client, "t")
	for _, verdict := range []pb.TopicEventResponse_TopicEventResponseStatus{pb.TopicEventResponse_RETRY, pb.TopicEventResponse_SUCCESS} {
		wantEqual(t, try(second.Recv()).must(t).GetEventMessage().GetId(), event.GetId())
		wantCode(t, second.Send(&pb.SubscribeTopicEventsRequestAlpha1{SubscribeTopicEventsRequestType: &pb.SubscribeTopicEventsRequestAlpha1_EventProcessed{
			EventProcessed: &pb.SubscribeTopicEventsRequestProcessedAlpha1{Id: event.GetId(), Status: &pb.TopicEventResponse{Status: verdict}},
		}}), codes.OK)
	}
	awaitNoLag(t, h)
}

func TestGRPCJobsAndActorsOfAGuest(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--app-id", "counter", "--wasm", harness.Guest(t, counter))
	client, ctx := h.GRPC(), bounded(t)

	value := try(anypb.New(structpb.NewStringValue("text"))).must(t)
	for _, name := range []string{"a-1", "a-2", "b"} {
		try(client.ScheduleJob(ctx, &pb.ScheduleJobRequest{Job: &pb.Job{Name: name, DueTime: new("1h"), Data: value}})).must(t)
	}
	h.Get("/v1.0/jobs/b").Want(200, `"value":"text"`)
	try(client.DeleteJobsByPrefix(ctx, &pb.DeleteJobsByPrefixRequest{NamePrefix: new("a-")})).must(t)
	left := try(client.ListJobs(ctx, new(pb.ListJobsRequest))).must(t).GetJobs()
	wantEqual(t, len(left) == 1 && proto.Equal(left[0].GetData(), value), true)
	try(client.ScheduleJob(ctx, &pb.ScheduleJobRequest{Overwrite: true, Job: &pb.Job{Name: "b", DueTime: new("0s")}})).must(t)
	h.Await(statestore+"/jobs", "1")

	wantEqual(t, string(try(client.InvokeActor(ctx, &pb.InvokeActorRequest{ActorType: "Counter", ActorId: "a", Method: "incr"})).must(t).GetData()), "1")
	for _, id := range []string{"a", "ab"} {
		try(client.RegisterActorReminder(ctx, &pb.RegisterActorReminderRequest{ActorType: "Counter", ActorId: id, Name: "r", DueTime: "1h"})).must(t)
	}
	wantEqual(t, try(client.GetActorReminder(ctx, &pb.GetActorReminderRequest{ActorType: "Counter", ActorId: "a", Name: "r"})).must(t).GetDueTime(), "1h")
	owners := func() (ids []string) {
		for _, named := range try(client.ListActorReminders(ctx, &pb.ListActorRemindersRequest{ActorType: "Counter"})).must(t).GetReminders() {
			ids = append(ids, named.GetReminder().GetActorId())
		}
		return ids
	}
	wantEqual(t, owners(), []string{"a", "ab"})
	try(client.UnregisterActorRemindersByType(ctx, &pb.UnregisterActorRemindersByTypeRequest{ActorType: "Counter", ActorId: new("a")})).must(t)
	wantEqual(t, owners(), []string{"ab"})
}

func TestGRPCCryptography(t *testing.T) {
	t.Parallel()
	h, folder := serveKeys(t)
	client, ctx := h.GRPC(), bounded(t)
	nonce, secret := make([]byte, 12), []byte("0123456789abcdef")

	sealed := try(client.SubtleEncryptAlpha1(ctx, &pb.SubtleEncryptRequest{ComponentName: "keys", KeyName: "k", Algorithm: "A256GCM", Nonce: nonce, Plaintext: secret})).must(t)
	wantEqual(t, secret, try(client.SubtleDecryptAlpha1(ctx, &pb.SubtleDecryptRequest{
		ComponentName: "keys", KeyName: "k", Algorithm: "A256GCM", Nonce: nonce, Ciphertext: sealed.GetCiphertext(), Tag: sealed.GetTag(),
	})).must(t).GetPlaintext())
	wrapped := try(client.SubtleWrapKeyAlpha1(ctx, &pb.SubtleWrapKeyRequest{ComponentName: "keys", KeyName: "k", Algorithm: "A256KW", PlaintextKey: secret})).must(t)
	wantEqual(t, secret, try(client.SubtleUnwrapKeyAlpha1(ctx, &pb.SubtleUnwrapKeyRequest{
		ComponentName: "keys", KeyName: "k", Algorithm: "A256KW", WrappedKey: wrapped.GetWrappedKey(),
	})).must(t).GetPlaintextKey())

	h.CLI("crypto", "keygen", "signer", "--keys", folder, "--type", "ed25519")
	signature := try(client.SubtleSignAlpha1(ctx, &pb.SubtleSignRequest{ComponentName: "keys", KeyName: "signer", Algorithm: "EdDSA", Digest: secret})).must(t).GetSignature()
	verifyEd25519(t, try(client.SubtleGetKeyAlpha1(ctx, &pb.SubtleGetKeyRequest{ComponentName: "keys", Name: "signer"})).must(t).GetPublicKey(), string(secret), signature)
	for digest, want := range map[string]bool{string(secret): true, "other": false} {
		wantEqual(t, want, try(client.SubtleVerifyAlpha1(ctx, &pb.SubtleVerifyRequest{
			ComponentName: "keys", KeyName: "signer", Algorithm: "EdDSA", Digest: []byte(digest), Signature: signature,
		})).must(t).GetValid())
	}

	stream := try(client.EncryptAlpha1(ctx)).must(t)
	wantCode(t, stream.Send(&pb.EncryptRequest{
		Options: &pb.EncryptRequestOptions{ComponentName: "keys", KeyName: "k", KeyWrapAlgorithm: "AES"}, Payload: &commonpb.StreamPayload{Data: secret, Seq: 1},
	}), codes.OK)
	var err error
	for err == nil {
		_, err = stream.Recv()
	}
	wantCode(t, err, codes.InvalidArgument, "sequence")
}

func TestALocksFencingTokenComesAsMetadata(t *testing.T) {
	t.Parallel()
	client, ctx := harness.Serve(t).GRPC(), bounded(t)
	lock := func(owner string) []string {
		var header metadata.MD
		try(client.TryLockAlpha1(ctx, &pb.TryLockRequest{StoreName: "lockstore", ResourceId: "r", LockOwner: owner, ExpiryInSeconds: 600}, grpc.Header(&header))).must(t)
		return header["berth-fencing-token"]
	}
	token := func(values []string) uint64 { return try(strconv.ParseUint(strings.Join(values, ","), 10, 64)).must(t) }
	first := token(lock("a"))
	wantEqual(t, lock("b"), nil)
	try(client.UnlockAlpha1(ctx, &pb.UnlockRequest{StoreName: "lockstore", ResourceId: "r", LockOwner: "a"})).must(t)
	if second := token(lock("b")); second <= first {
		t.Errorf("token %d came after %d", second, first)
	}
}
