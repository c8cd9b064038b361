package main

import (
	"context"
	"sync/atomic"

	dapr "github.com/dapr/go-sdk/client"
)

// ticks counts the events of the input binding.
var ticks atomic.Int32

// useBindingsAndConfiguration relies on the binding hook, whose server changes the item colour.
func useBindingsAndConfiguration(ctx context.Context, client dapr.Client) {
	until(ctx, func() bool { return ticks.Load() > 0 })
	item, err := client.GetConfigurationItem(ctx, "configstore", "colour")
	must(err)
	equal(item.Value, "red")

	changes := make(chan string, 10)
	id, err := client.SubscribeConfigurationItems(ctx, "configstore", []string{"colour"}, func(_ string, items map[string]*dapr.ConfigurationItem) {
		changes <- items["colour"].Value
	})
	must(err)
	reply, err := client.InvokeBinding(ctx, &dapr.InvokeBindingRequest{Name: "hook", Operation: "post", Data: []byte(`{"n":1}`)})
	must(err)
	equal([]string{string(reply.Data), reply.Metadata["statusCode"], next(ctx, changes)}, []string{`{"n":1}`, "200", "blue"})
	must(client.UnsubscribeConfigurationItems(ctx, "configstore", id)) //nolint:staticcheck // it is still in use
}
