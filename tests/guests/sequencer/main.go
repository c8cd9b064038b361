// Sequencer counts the orders of each key, and publishes each with its count. If none
// was lost, repeated or overtaken, an order's number and its count are the same.
package main

import (
	"encoding/json"
	"errors"

	berth "github.com/berth/berth/guests/go"
)

const store = berth.Store("statestore")

type order struct {
	Key           string
	Number, Count int
}

func main() {}

// count fails for the key "fragile" until the key "mended" is there.
func count(data []byte) (key string, counted []byte, err error) {
	var o order
	if err := json.Unmarshal(data, &o); err != nil {
		return "", nil, err
	}
	if o.Key == "fragile" {
		if item, err := store.Get("mended"); err != nil || !item.Found {
			return "", nil, errors.Join(err, errors.New("not mended yet"))
		}
	}
	if _, err := store.GetJSON(o.Key, &o.Count); err != nil {
		return "", nil, err
	}
	counted, err = json.Marshal(o)
	return o.Key, counted, errors.Join(err, store.SetJSON(o.Key, o.Count+1))
}

func ship(topic string, data []byte) error {
	key, counted, err := count(data)
	if err != nil {
		return err
	}
	return berth.Topic{Pubsub: "pubsub", Name: topic}.Publish(berth.Message{Data: counted, ContentType: "application/json", PartitionKey: key})
}

func init() {
	berth.Topic{Pubsub: "pubsub", Name: "orders"}.SubscribeWith(berth.Subscription{DeadLetterTopic: "orders.failed"}, func(e *berth.Event) error {
		return ship("shipped", e.Data)
	})
	berth.HandleFunc("POST /ship/{topic}", func(_ berth.ResponseWriter, r *berth.Request) error { return ship(r.PathValue("topic"), r.Body) })
	berth.Binding("belt").Handle(func(e *berth.BindingEvent) ([]byte, error) {
		key, counted, err := count(e.Data)
		if err != nil {
			return nil, err
		}
		return nil, berth.AfterCommit{}.Binding("belt", berth.BindingRequest{Operation: "create", Data: counted, Metadata: map[string]string{"partitionKey": key}})
	})
}
