// Tally counts what it handles, and passes on the error of any host call that fails.
package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"

	berth "github.com/berth/berth/guests/go"
)

const (
	store = berth.Store("statestore")
	clock = berth.ActorType("Clock")
)

func main() {}

func count(key string) error {
	item, err := store.Get(key)
	if err != nil {
		return err
	}
	n, _ := strconv.Atoi(string(item.Value))
	return store.Set(key, []byte(strconv.Itoa(n+1)))
}

// countIfMended fails until the key "mended" is there.
func countIfMended(key string) error {
	if item, err := store.Get("mended"); err != nil || !item.Found {
		return errors.Join(err, errors.New("not mended yet"))
	}
	return count(key)
}

func subscribe(topic string, handler berth.EventHandler) {
	berth.Topic{Pubsub: "pubsub", Name: topic}.SubscribeWith(berth.Subscription{DeadLetterTopic: topic + ".failed"}, handler)
}

func init() {
	berth.HandleFunc("POST /plan", func(_ berth.ResponseWriter, r *berth.Request) error {
		return errors.Join(store.Set("planned", r.Body), berth.ScheduleJob(berth.JobSpec{Name: "job", DueTime: "0s", Overwrite: true}))
	})
	berth.HandleFunc("POST /add", func(berth.ResponseWriter, *berth.Request) error {
		return errors.Join(count("added"), store.Set(fmt.Sprint("item/", rand.Uint64()), []byte("1")))
	})
	berth.HandleJob("job*", func(*berth.Job) error { return count("jobs") })
	berth.HandleJob("fragile", func(j *berth.Job) error { return countIfMended("job-" + string(j.Data)) })
	clock.HandleReminder(func(_ *berth.Actor, name string, _ []byte) error {
		if name == "fragile" {
			return countIfMended("fragile-reminders")
		}
		return count("reminders")
	})

	subscribe("entries", func(*berth.Event) error { return count("entries") })
	subscribe("relayed", func(*berth.Event) error {
		_, err := berth.Invoke("peer", &berth.Request{Path: "/ping"})
		return errors.Join(err, count("relayed"))
	})
	subscribe("doomed", func(*berth.Event) error { return errors.New("doomed") })
	subscribe("doomed.failed", func(*berth.Event) error { return countIfMended("letters") })

	// Each tenant asks for one name, and waits at a gate between asking and committing.
	subscribe("claims", func(e *berth.Event) error {
		if err := berth.ScheduleJob(berth.JobSpec{Name: "shared", DueTime: "1h", Overwrite: true}); err != nil {
			return err
		}
		_, err := berth.Invoke("peer", &berth.Request{Path: "/gate"})
		return err
	})
}
