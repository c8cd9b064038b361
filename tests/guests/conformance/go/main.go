// The conformance guest in Go. Its twins in the folders beside it must answer alike.
package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/policy"
)

const store = berth.Store("statestore")

var (
	loop = berth.Topic{Pubsub: "pubsub", Name: "loop"}
	news = berth.Topic{Pubsub: "pubsub", Name: "news"}
	bare = berth.Topic{Pubsub: "pubsub", Name: "bare"}
)

type (
	writer  = berth.ResponseWriter
	request = *berth.Request
)

func init() {
	berth.HandleFunc("/echo", func(w writer, r request) error {
		w.Header().Set("X-Seen", r.Header.Get("x-test")+"/"+r.Caller)
		_, err := w.Write(r.Body)
		return err
	})
	berth.HandleFunc("GET /items/{id}", func(w writer, r request) error {
		w.WriteHeader(201)
		_, err := fmt.Fprint(w, r.Method, " ", r.Path, " ", r.PathValue("id"), " ", r.RawQuery)
		return err
	})
	berth.HandleFunc("PUT /state/{key}", func(_ writer, r request) error { return store.Set(r.PathValue("key"), r.Body) })
	berth.HandleFunc("DELETE /state/{key}", func(_ writer, r request) error { return store.Delete(r.PathValue("key")) })
	berth.HandleFunc("GET /state/{key}", func(w writer, r request) error {
		item, err := store.Get(r.PathValue("key"))
		if err == nil && !item.Found {
			return berth.Errorf(404, "absent")
		}
		_, _ = w.Write(item.Value)
		return err
	})
	berth.HandleFunc("/dirty/{ending}", func(_ writer, r request) error {
		_ = store.Set("dirty", r.Body)
		switch r.PathValue("ending") {
		case "trap":
			panic("trapped on request")
		case "refuse":
			return berth.Errorf(409, "refused")
		}
		return errors.New("failed on request")
	})
	berth.HandleFunc("/call/{app}", func(w writer, r request) error {
		reply, err := berth.Invoke(r.PathValue("app"), &berth.Request{Path: "/echo", Body: r.Body, Header: berth.Header{{Name: "X-Test", Value: "inner"}}})
		if err != nil {
			return berth.Errorf(502, "error %d", berth.CodeOf(err))
		}
		_, err = fmt.Fprintf(w, "%d %s %s", reply.Status, reply.Header.Get("x-seen"), reply.Body)
		return err
	})
	berth.HandleFunc("/publish/{type}", func(_ writer, r request) error {
		return loop.Publish(berth.Message{Data: r.Body, Type: r.PathValue("type"), Subject: "s"})
	})
	berth.HandleFunc("/schedule/{name}", func(_ writer, r request) error {
		return berth.ScheduleJob(berth.JobSpec{Name: r.PathValue("name"), Data: r.Body, DueTime: r.RawQuery})
	})
	berth.HandleFunc("/cancel/{name}", func(_ writer, r request) error { return berth.DeleteJob(r.PathValue("name")) })

	loop.SubscribeWith(berth.Subscription{Match: `event.type == "bad"`, DeadLetterTopic: "dead"}, func(*berth.Event) error {
		return berth.Drop("dropped on request")
	})
	loop.Subscribe(func(e *berth.Event) error {
		berth.Logf("got an event")
		return store.Set("event", fmt.Appendf(nil, "%s %s %d %s", e.Type, e.Subject, e.Attempt, e.Data))
	})
	berth.HandleJob("job-*", func(j *berth.Job) error {
		return store.Set("job", fmt.Appendf(nil, "%s %d %s", j.Name, j.Attempt, j.Data))
	})

	berth.HandleFunc("/announce", func(_ writer, r request) error {
		return news.Publish(berth.Message{Data: r.Body, Source: "desk", Tenant: "acme", PartitionKey: "p1", TTL: time.Hour})
	})
	news.Subscribe(func(e *berth.Event) error {
		berth.Logf("event %s %s %s %s %s %s", e.Topic.Pubsub, e.Topic.Name, e.Tenant, e.Source, e.Metadata("partitionKey"), e.Extension("expiration"))
		return nil
	})
	berth.HandleFunc("/bare", func(_ writer, r request) error { return bare.Publish(berth.Message{Data: r.Body, Raw: true}) })
	raw := func(e *berth.Event) error {
		berth.Logf("raw %s", e.Data)
		return nil
	}
	bare.SubscribeWith(berth.Subscription{Raw: true}, raw)
	berth.Topic{Pubsub: "pubsub", Name: "recent"}.SubscribeWith(berth.Subscription{Latest: true}, raw)
	berth.HandleFunc("/stubborn/{missed}", func(_ writer, r request) error {
		return berth.ScheduleJob(berth.JobSpec{
			Name: "stubborn", Data: r.Body, Schedule: "@every 1h", DueTime: "1ms", TTL: "24h", Repeats: 2,
			MissedRuns: r.PathValue("missed"), Retry: &berth.Retry{Interval: 10 * time.Millisecond, Max: 4},
		})
	})
	berth.HandleJob("stubborn", func(j *berth.Job) error {
		if j.Attempt < 5 {
			return errors.New("not yet")
		}
		berth.Logf("job %s %s %s %s %s %s %d %s", j.Type, j.Tenant, j.Data, j.Schedule, j.DueTime, j.TTL, j.Repeats, j.ScheduledAt)
		return nil
	})

	policy.OnCheck(func(a *abi.Access) (abi.Decision, error) {
		switch {
		case a.Action == "burn":
			return abi.Decision{Effect: abi.EffectDeny, Rule: "no-burning"}, nil
		case slices.Contains(a.Roles, "admin"):
			return abi.Decision{Effect: abi.EffectAllow, Rule: "admins"}, nil
		}
		return abi.Decision{}, nil
	})
	policy.OnFilter(func(*abi.Access) (abi.Filter, error) { return abi.Filter{Allow: []byte(`{"open":{"eq":true}}`)}, nil })
	policy.OnRetry(func(s *abi.Situation) (abi.Verdict, error) {
		return abi.Verdict{Decided: true, Yes: s.Status == 503 && s.Attempt < 3, WaitMillis: 1}, nil
	})
	policy.OnTrip(func(s *abi.Situation) (abi.Verdict, error) {
		return abi.Verdict{Decided: true, Yes: s.ConsecutiveFailures >= 4}, nil
	})
	policy.OnAdmit(func(s *abi.Situation) (abi.Verdict, error) {
		return abi.Verdict{Decided: s.Target == "app/closed", WaitMillis: 1000}, nil
	})
}

func main() {}
