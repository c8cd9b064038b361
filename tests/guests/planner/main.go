// Planner shows tests what a guest can do with jobs, tenants and actors.
package main

import (
	"encoding/json"
	"errors"
	"strconv"
	"time"

	berth "github.com/berth/berth/guests/go"
)

const (
	store = berth.Store("statestore")
	door  = berth.ActorType("Door")
)

var notices = berth.Topic{Pubsub: "pubsub", Name: "notices"}

func main() {}

func add(store berth.Store, key string) (int, error) {
	item, err := store.Get(key)
	count, _ := strconv.Atoi(string(item.Value))
	return count + 1, errors.Join(err, store.Set(key, []byte(strconv.Itoa(count+1))))
}

func count(store berth.Store, key string) error {
	_, err := add(store, key)
	return err
}

func init() {
	berth.HandleFunc("POST /schedule", func(_ berth.ResponseWriter, r *berth.Request) error {
		if err := berth.ScheduleJob(berth.JobSpec{Name: string(r.Body), DueTime: r.Query().Get("in")}); err != nil {
			return berth.Errorf(400, "code %d: %w", berth.CodeOf(err), err)
		}
		if r.Query().Has("fail") {
			return errors.New("changed its mind")
		}
		return nil
	})
	berth.HandleJob("record*", func(j *berth.Job) error {
		return store.SetJSON(j.Name, []string{j.Type, string(j.Data), j.Tenant, j.ScheduledAt})
	})
	berth.HandleJob("tally*", func(j *berth.Job) error {
		if times, err := add(store, j.Name); err != nil || times > 1 {
			return errors.Join(err, count(store, "repeated"))
		}
		return count(store, "tally")
	})
	berth.HandleJob("fail", func(*berth.Job) error { return errors.Join(count(store, "dirty"), errors.New("out of paper")) })
	berth.HandleJob("slow", func(*berth.Job) error {
		defer time.Sleep(time.Hour)
		return count(store, "dirty")
	})
	berth.HandleJob("chain", func(j *berth.Job) error {
		if links, err := add(store, "chain"); err != nil || links == 3 {
			return errors.Join(err, berth.DeleteJob(j.Name))
		}
		return berth.ScheduleJob(berth.JobSpec{Name: j.Name, DueTime: "0s", Schedule: "1h", Overwrite: true})
	})
	berth.HandleJob("notify", func(j *berth.Job) error {
		visible, err := berth.ListJobs("")
		return errors.Join(err, store.SetJSON("visible", len(visible)), notices.PublishJSON("hello"),
			berth.ScheduleJob(berth.JobSpec{Name: "record-later", DueTime: "0s"}))
	})
	berth.HandleJob("trespass", func(*berth.Job) error {
		return errors.Join(notices.Publish(berth.Message{Tenant: "other"}), berth.DeleteJob("record-other"))
	})
	notices.Subscribe(func(e *berth.Event) error { return store.SetJSON("notice", e.Tenant) })
}

func init() {
	door.Handle("ring", func(a *berth.Actor, data []byte) ([]byte, error) {
		var alarm berth.Alarm
		return nil, errors.Join(json.Unmarshal(data, &alarm), a.SetReminder("bell", alarm), a.SetTimer("knock", alarm))
	})
	door.Handle("jam", func(a *berth.Actor, _ []byte) ([]byte, error) {
		now := berth.Alarm{}
		return nil, errors.Join(count(a.State, "dirty"), a.SetReminder("dirty", now), a.SetTimer("dirty", now), errors.New("jammed"))
	})
	door.Handle("relay", func(_ *berth.Actor, data []byte) ([]byte, error) {
		var to struct{ Type, ID, Method string }
		if err := json.Unmarshal(data, &to); err != nil {
			return nil, err
		}
		return berth.ActorType(to.Type).Invoke(to.ID, to.Method, data)
	})
	// Each alarm deletes itself on its third firing.
	alarm := func(remove func(*berth.Actor, string) error) berth.AlarmHandler {
		return func(a *berth.Actor, name string, _ []byte) error {
			if times, err := add(a.State, name); err != nil || times < 3 {
				return err
			}
			return remove(a, name)
		}
	}
	door.HandleReminder(alarm((*berth.Actor).DeleteReminder))
	door.HandleTimer(alarm((*berth.Actor).DeleteTimer))
}
