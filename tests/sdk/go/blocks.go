package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"io"
	"os"
	"slices"

	dapr "github.com/dapr/go-sdk/client"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/anypb"
)

const store = "statestore"

func useState(ctx context.Context, client dapr.Client) {
	value := []byte("\x00\xffnot text")
	must(client.SaveState(ctx, store, "a", value, map[string]string{"ttlInSeconds": "3600"}))
	item, err := client.GetState(ctx, store, "a", nil)
	must(err)
	equal(item.Value, value)
	equal(item.Metadata["ttlExpireTime"] != "", true)

	firstWrite := dapr.WithConcurrency(dapr.StateConcurrencyFirstWrite)
	must(client.SaveStateWithETag(ctx, store, "a", []byte("2"), item.Etag, nil, firstWrite))
	equal(status.Code(client.SaveStateWithETag(ctx, store, "a", []byte("3"), item.Etag, nil, firstWrite)), codes.Aborted)

	must(client.ExecuteStateTransaction(ctx, store, nil, []*dapr.StateOperation{
		{Type: dapr.StateOperationTypeUpsert, Item: &dapr.SetStateItem{Key: "b", Value: []byte("B")}},
		{Type: dapr.StateOperationTypeDelete, Item: &dapr.SetStateItem{Key: "a"}},
	}))
	must(client.SaveBulkState(ctx, store, &dapr.SetStateItem{Key: "c", Value: []byte("C")}, &dapr.SetStateItem{Key: "d", Value: []byte("D")}))
	values := func() (all []string) {
		items, err := client.GetBulkState(ctx, store, []string{"a", "b", "c", "d"}, nil, 2)
		must(err)
		for _, item := range items {
			all = append(all, string(item.Value))
		}
		return all
	}
	equal(values(), []string{"", "B", "C", "D"})
	must(client.DeleteState(ctx, store, "b", nil))
	must(client.DeleteBulkState(ctx, store, []string{"c"}, nil))
	equal(values(), []string{"", "", "", "D"})
}

func usePubSub(ctx context.Context, client dapr.Client, inbox <-chan string) {
	must(client.PublishEvent(ctx, "pubsub", "orders", map[string]int64{"n": 9007199254740993}))
	equal(next(ctx, inbox), `event {"n":9007199254740993}`)
	must(client.PublishEvents(ctx, "pubsub", "orders", []any{map[string]int{"n": 1}, map[string]int{"n": 2}}).Error)
	got := []string{next(ctx, inbox), next(ctx, inbox)}
	slices.Sort(got)
	equal(got, []string{`event {"n":1}`, `event {"n":2}`})
}

func useStreamingSubscription(ctx context.Context, client dapr.Client) {
	work, err := client.Subscribe(ctx, dapr.SubscriptionOptions{PubsubName: "pubsub", Topic: "work", DeadLetterTopic: new("dead")})
	must(err)
	defer work.Close()
	dead, err := client.Subscribe(ctx, dapr.SubscriptionOptions{PubsubName: "pubsub", Topic: "dead"})
	must(err)
	defer dead.Close()

	must(client.PublishEvent(ctx, "pubsub", "work", "poison"))
	message, err := work.Receive()
	must(err)
	must(message.Drop())
	message, err = dead.Receive()
	must(err)
	equal(string(message.RawData), "poison")
	must(message.Success())
}

func useInvoke(ctx context.Context, client dapr.Client) {
	reply, err := client.InvokeMethodWithContent(ctx, os.Getenv("APP_ID"), "echo?a=1", "put", &dapr.DataContent{ContentType: "text/plain", Data: []byte("hello")})
	must(err)
	equal(string(reply), "PUT a=1 hello")
	_, err = client.InvokeMethod(ctx, "nobody", "echo", "get")
	equal(status.Code(err), codes.Internal)
}

func useJobs(ctx context.Context, client dapr.Client, inbox <-chan string) {
	data := []byte(`{"pages":3}`)
	job := dapr.NewJob("report", dapr.WithJobSchedule("@every 1h"), dapr.WithJobData(&anypb.Any{Value: data}))
	must(client.ScheduleJobAlpha1(ctx, job))
	equal(status.Code(client.ScheduleJobAlpha1(ctx, job)), codes.AlreadyExists)
	stored, err := client.GetJobAlpha1(ctx, "report")
	must(err)
	equal([]string{*stored.Schedule, string(stored.Data.GetValue())}, []string{"@every 1h", string(data)})

	job.DueTime, job.Overwrite = new("0s"), true
	must(client.ScheduleJobAlpha1(ctx, job))
	equal(next(ctx, inbox), "job "+string(data))
	must(client.DeleteJobAlpha1(ctx, "report"))
	_, err = client.GetJobAlpha1(ctx, "report")
	equal(err != nil, true)
}

func useLocks(ctx context.Context, client dapr.Client) {
	try := func(owner string) bool {
		reply, err := client.TryLockAlpha1(ctx, "lockstore", &dapr.LockRequest{ResourceID: "r", LockOwner: owner, ExpiryInSeconds: 600})
		must(err)
		return reply.Success
	}
	unlock := func(owner string) string {
		reply, err := client.UnlockAlpha1(ctx, "lockstore", &dapr.UnlockRequest{ResourceID: "r", LockOwner: owner})
		must(err)
		return reply.Status
	}
	equal([]bool{try("a"), try("b")}, []bool{true, false})
	equal([]string{unlock("b"), unlock("a"), unlock("a")}, []string{"LOCK_BELONGS_TO_OTHERS", "SUCCESS", "LOCK_DOES_NOT_EXIST"})
}

func useSecrets(ctx context.Context, client dapr.Client) {
	secret, err := client.GetSecret(ctx, "vault", "password", nil)
	must(err)
	equal(secret, map[string]string{"password": "open sesame"})
	all, err := client.GetBulkSecret(ctx, "vault", nil)
	must(err)
	equal(all["password"], secret)
}

func useCrypto(ctx context.Context, client dapr.Client) {
	plaintext := make([]byte, 20<<20)
	rand.Read(plaintext)
	sealed, err := client.Encrypt(ctx, bytes.NewReader(plaintext), dapr.EncryptOptions{ComponentName: "keys", KeyName: "k", KeyWrapAlgorithm: "AES"})
	must(err)
	opened, err := client.Decrypt(ctx, sealed, dapr.DecryptOptions{ComponentName: "keys"})
	must(err)
	got, err := io.ReadAll(opened)
	must(err)
	equal(bytes.Equal(got, plaintext), true)
}
