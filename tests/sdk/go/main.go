// Sdk drives a sidecar with Dapr's Go SDK, as both a client and an app. It is a
// module of its own so that the SDK's dependencies stay out of Berth's.
//
// It takes what berth run gives an app: APP_ID, APP_PORT, APP_PROTOCOL and DAPR_GRPC_PORT.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"reflect"
	"sync/atomic"
	"time"

	dapr "github.com/dapr/go-sdk/client"
	"github.com/dapr/go-sdk/service/common"
	daprgrpc "github.com/dapr/go-sdk/service/grpc"
	daprhttp "github.com/dapr/go-sdk/service/http"
	"github.com/go-chi/chi/v5"
)

func main() {
	log.SetFlags(log.Lshortfile)
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	client, err := dapr.NewClient()
	must(err)
	inbox := serve(client)
	until(ctx, func() bool {
		about, err := client.GetMetadata(ctx)
		must(err)
		return len(about.Subscriptions) > 0
	})

	useState(ctx, client)
	usePubSub(ctx, client, inbox)
	useStreamingSubscription(ctx, client)
	useInvoke(ctx, client)
	useJobs(ctx, client, inbox)
	useLocks(ctx, client)
	useSecrets(ctx, client)
	useCrypto(ctx, client)
	useBindingsAndConfiguration(ctx, client)
	if os.Getenv("APP_PROTOCOL") == "http" { // the SDK hosts actors only there
		useActors(ctx, client, inbox)
	}

	must(client.SetMetadata(ctx, "note", "kept"))
	about, err := client.GetMetadata(ctx)
	must(err)
	equal([]string{about.ID, about.ExtendedMetadata["note"]}, []string{os.Getenv("APP_ID"), "kept"})
	fmt.Println("all blocks work")
}

// serve starts the app, and returns a line for each thing that is delivered to it.
func serve(client dapr.Client) <-chan string {
	inbox := make(chan string, 100)
	address := "127.0.0.1:" + os.Getenv("APP_PORT")
	var service common.Service
	if os.Getenv("APP_PROTOCOL") == "http" {
		router := chi.NewRouter()
		router.Post("/job/{name}", func(_ http.ResponseWriter, r *http.Request) { // the SDK's HTTP service has no jobs
			data, _ := io.ReadAll(r.Body)
			inbox <- "job " + string(data)
		})
		service = daprhttp.NewServiceWithMux(address, router)
		service.RegisterActorImplFactoryContext(tallyFactory(client, inbox))
	} else {
		var err error
		service, err = daprgrpc.NewService(address)
		must(err)
		must(service.AddJobEventHandler("report", func(_ context.Context, job *common.JobEvent) error {
			inbox <- "job " + string(job.Data)
			return nil
		}))
	}
	must(service.AddServiceInvocationHandler("echo", func(_ context.Context, in *common.InvocationEvent) (*common.Content, error) {
		return &common.Content{ContentType: in.ContentType, Data: fmt.Appendf(nil, "%s %s %s", in.Verb, in.QueryString, in.Data)}, nil
	}))
	must(service.AddBindingInvocationHandler("tick", func(context.Context, *common.BindingEvent) ([]byte, error) {
		ticks.Add(1)
		return nil, nil
	}))
	var refused atomic.Bool
	must(service.AddTopicEventHandler(&common.Subscription{PubsubName: "pubsub", Topic: "orders", Route: "/orders"},
		func(_ context.Context, event *common.TopicEvent) (retry bool, err error) {
			if !refused.Swap(true) {
				return true, errors.New("not the first time")
			}
			inbox <- "event " + string(event.RawData)
			return false, nil
		}))
	go func() { log.Fatal(service.Start()) }()
	return inbox
}

func fail(message string) {
	_ = log.Output(3, message)
	os.Exit(1)
}

func must(err error) {
	if err != nil {
		fail(err.Error())
	}
}

func equal[T any](got, want T) {
	if !reflect.DeepEqual(got, want) {
		fail(fmt.Sprintf("got %.200v, want %.200v", got, want))
	}
}

func next(ctx context.Context, inbox <-chan string) string {
	select {
	case line := <-inbox:
		return line
	case <-ctx.Done():
		return "nothing"
	}
}

func until(ctx context.Context, condition func() bool) {
	for ; !condition(); time.Sleep(10 * time.Millisecond) {
		must(ctx.Err())
	}
}
