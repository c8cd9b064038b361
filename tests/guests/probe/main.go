// Probe makes whatever host calls a test lists, and reports what each gave.
// It runs a list that is posted to /run, or that is the data of an event on topic "steps".
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	berth "github.com/berth/berth/guests/go"
)

// step is one host call: its name, then its arguments.
type step []string

var calls int // that this instance has served

func init() {
	berth.HandleFunc("/run", func(w berth.ResponseWriter, r *berth.Request) error {
		results, err := run(r.Body)
		if err != nil {
			return err
		}
		return berth.WriteJSON(w, 200, results)
	})
	berth.HandleFunc("/recurse/{app}", func(w berth.ResponseWriter, r *berth.Request) error {
		reply, err := berth.Invoke(r.PathValue("app"), &berth.Request{Path: r.Path})
		if err != nil {
			return berth.Errorf(508, "%w", err)
		}
		w.WriteHeader(reply.Status)
		_, err = w.Write(reply.Body)
		return err
	})
	berth.HandleFunc("/calls", func(w berth.ResponseWriter, _ *berth.Request) error {
		calls++
		return berth.WriteJSON(w, 200, calls)
	})
	berth.HandleFunc("/inspect", func(w berth.ResponseWriter, r *berth.Request) error {
		return berth.WriteJSON(w, 200, r)
	})
	berth.HandleFunc("POST /declared", func(_ berth.ResponseWriter, r *berth.Request) error {
		return berth.Store("statestore").Set("declared", r.Body)
	})

	steps := berth.Topic{Pubsub: "pubsub", Name: "steps"}
	steps.SubscribeWith(berth.Subscription{DeadLetterTopic: "steps.failed"}, func(e *berth.Event) error {
		_, err := run(e.Data)
		return err
	})
	keep := func(key string) berth.EventHandler {
		return func(e *berth.Event) error { return berth.Store("statestore").Set(key, e.Data) }
	}
	kept := berth.Topic{Pubsub: "pubsub", Name: "kept"}
	kept.SubscribeWith(berth.Subscription{Match: `event.type == "special"`}, keep("special"))
	kept.Subscribe(keep("kept"))
}

func main() {}

func run(list []byte) (results []string, err error) {
	var steps []step
	if err := json.Unmarshal(list, &steps); err != nil {
		return nil, err
	}
	for _, s := range steps {
		switch s[0] {
		case "fail":
			return nil, errors.New("failed on request")
		case "drop":
			return nil, berth.Drop("dropped on request")
		}
		result, err := s.do()
		if err != nil {
			result = fmt.Sprintf("error %d: %v", berth.CodeOf(err), err)
		}
		results = append(results, result)
	}
	return results, nil
}

func (s step) do() (string, error) {
	switch s[0] {
	case "get":
		item, err := berth.Store(s[1]).Get(s[2])
		return string(item.Value), err
	case "set":
		return "", berth.Store(s[1]).Set(s[2], []byte(s[3]))
	case "append":
		item, err := berth.Store(s[1]).Get(s[2])
		if err != nil {
			return "", err
		}
		return "", berth.Store(s[1]).Set(s[2], append(item.Value, s[3]...))
	case "delete":
		return "", berth.Store(s[1]).Delete(s[2])
	case "publish":
		return "", berth.Topic{Pubsub: s[1], Name: s[2]}.Publish(berth.Message{Data: []byte(s[3]), ContentType: "application/json"})
	case "invoke":
		return describe(berth.Invoke(s[1], &berth.Request{Path: s[2], Header: berth.Header{{Name: "dapr-caller-app-id", Value: "forged"}}}))
	case "fetch":
		return describe(berth.Fetch("GET", s[1], nil, nil))
	case "secret":
		secret, err := berth.Secret(s[1], s[2])
		return secret[s[2]], err
	case "lock":
		token, err := berth.Lock{Store: s[1], Resource: s[2], Owner: s[3]}.Acquire(time.Minute, 0)
		return fmt.Sprint("token ", token), err
	case "renew":
		return "", berth.Lock{Store: s[1], Resource: s[2], Owner: s[3]}.Renew(time.Minute)
	case "unlock":
		return "", berth.Lock{Store: s[1], Resource: s[2], Owner: s[3]}.Unlock()
	}
	return "", fmt.Errorf("no such step: %s", s[0])
}

func describe(reply *berth.Response, err error) (string, error) {
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%d %s", reply.Status, reply.Body), nil
}
