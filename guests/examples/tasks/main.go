// Tasks publishes one event for each change to a task. The notifier and the audit
// log each get every one, and this app knows of neither. To run all three:
//
//	make build && bin/berth run -f guests/examples/tasks
package main

import (
	"encoding/json"

	berth "github.com/berth/berth/guests/go"
)

const store = berth.Store("statestore")

var changes = berth.Topic{Pubsub: "pubsub", Name: "tasks"}

type task struct {
	Title    string `json:"title"`
	Assignee string `json:"assignee,omitempty"`
	Done     bool   `json:"done"`
}

func init() { berth.HandleFunc("PUT /tasks/{id}", putTask) }

func main() {}

func putTask(w berth.ResponseWriter, r *berth.Request) error {
	var before, after task
	if err := r.DecodeJSON(&after); err != nil {
		return err
	}
	id := r.PathValue("id")
	existed, err := store.GetJSON(id, &before)
	if err != nil {
		return err
	}
	change := "task.updated"
	switch {
	case !existed:
		change = "task.created"
	case after.Done && !before.Done:
		change = "task.completed"
	}

	data, err := json.Marshal(after)
	if err != nil {
		return err
	}
	if err := store.Set(id, data); err != nil {
		return err
	}
	// The partition key keeps each task's events in order.
	err = changes.Publish(berth.Message{Type: change, Subject: id, PartitionKey: id, Data: data, ContentType: "application/json"})
	if err != nil {
		return err
	}
	return berth.WriteJSON(w, 200, after)
}
