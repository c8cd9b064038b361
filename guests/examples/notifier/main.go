// Notifier tells people about the events of the tasks example.
package main

import berth "github.com/berth/berth/guests/go"

func init() {
	berth.Topic{Pubsub: "pubsub", Name: "tasks"}.Subscribe(func(e *berth.Event) error {
		var task struct{ Title, Assignee string }
		if err := e.DecodeJSON(&task); err != nil {
			return err
		}
		if task.Assignee != "" {
			// A real one would call berth.Fetch, with e.ID as the idempotency key.
			berth.Logf("to %s: %s, %q", task.Assignee, e.Type, task.Title)
		}
		return nil
	})
}

func main() {}
