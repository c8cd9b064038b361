// The blocks guest in Go. Its twins in the folders beside it must answer alike.
package main

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	berth "github.com/berth/berth/guests/go"
)

const (
	store    = berth.Store("statestore")
	cart     = berth.ActorType("Cart")
	settings = berth.Configuration("configstore")
)

var (
	key, signer = berth.Key{Component: "keys", Name: "k"}, berth.Key{Component: "keys", Name: "signer"}
	later       = berth.AfterCommit{Retry: &berth.Retry{Interval: 10 * time.Millisecond, Max: -1}}
)

type request = *berth.Request

func answer(pattern string, handler func(r request) (string, error)) {
	berth.HandleFunc(pattern, func(w berth.ResponseWriter, r request) error {
		text, err := handler(r)
		fmt.Fprint(w, text)
		return err
	})
}

func keysOf(page berth.Page, err error) (keys string, _ error) {
	for _, entry := range page.Entries {
		keys += entry.Key + " "
	}
	return keys + "|" + page.Next, err
}

func query(filter []byte) (string, error) {
	return keysOf(store.Query(berth.Query{Prefix: "item-", Filter: filter, Sort: []string{"-n"}}))
}

func lock(r request) berth.Lock {
	return berth.Lock{Store: "lockstore", Resource: "door", Owner: r.PathValue("owner")}
}

func access(r request, attr []byte) berth.Access {
	return berth.Access{
		Principal: berth.Principal{ID: "ann", Roles: []string{"user", r.PathValue("role")}},
		Resource:  berth.Resource{Kind: "Item", Attr: attr}, Action: "read",
	}
}

func init() {
	early := berth.Var("GREETING")
	answer("/var", func(request) (string, error) {
		_, empty := berth.LookupVar("EMPTY")
		_, absent := berth.LookupVar("ABSENT")
		there := map[bool]string{true: "there", false: "not"}
		return fmt.Sprintf("early=%s, EMPTY is %s, ABSENT is %s", early, there[empty], there[absent]), nil
	})
	for pattern, name := range map[string]string{"/secret": "password", "/forbidden-secret": "other"} {
		answer(pattern, func(request) (string, error) {
			secret, err := berth.Secret("vault", name)
			return secret[name], err
		})
	}
	answer("/lock/{owner}", func(r request) (string, error) {
		token, err := lock(r).Acquire(time.Hour, 0)
		return strconv.FormatBool(token > 0), errors.Join(err, lock(r).Renew(time.Hour))
	})
	answer("/unlock/{owner}", func(r request) (string, error) { return "", lock(r).Unlock() })
	answer("PUT /state/{key}", func(r request) (string, error) { return "", store.Set(r.PathValue("key"), r.Body) })
	answer("GET /state/{key}", func(r request) (string, error) {
		item, err := store.Get(r.PathValue("key"))
		return string(item.Value), err
	})
	answer("/list", func(r request) (string, error) { return keysOf(store.List("item-", r.RawQuery, 2)) })
	answer("/query", func(r request) (string, error) { return query(r.Body) })
	answer("/whose", func(r request) (string, error) { return r.Tenant, nil })
	answer("/as/{tenant}", func(r request) (string, error) {
		reply, err := berth.Invoke("guest", &berth.Request{Path: "/whose", Tenant: r.PathValue("tenant")})
		if err != nil {
			return "", err
		}
		return string(reply.Body), nil
	})
	answer("/later/{status}", func(r request) (string, error) {
		err := later.Invoke("guest", &berth.Request{Method: "PUT", Path: "/state/later-" + r.PathValue("status"), Body: r.Body})
		if r.PathValue("status") == "409" {
			return "", berth.Errorf(409, "refused")
		}
		return "", err
	})
	answer("/fetch-later", func(r request) (string, error) {
		return "", later.Fetch("POST", string(r.Body), nil, []byte("fetched"))
	})
	answer("/crypt", func(r request) (string, error) {
		message, err := key.Encrypt(r.Body)
		plain, again := key.Decrypt(message)
		return fmt.Sprintf("%.14s %s", message, plain), errors.Join(err, again)
	})
	answer("/check/{role}", func(r request) (string, error) {
		allowed, err := access(r, []byte(`{"owner":"ann"}`)).Check()
		return strconv.FormatBool(allowed), err
	})
	answer("/mine/{role}", func(r request) (string, error) {
		filter, err := access(r, nil).Filter()
		if err != nil {
			return "", err
		}
		return query(filter)
	})
	berth.HandleJob("job-*", func(*berth.Job) error { return nil })
	answer("/schedule/{name}", func(r request) (string, error) {
		return "", berth.ScheduleJob(berth.JobSpec{Name: r.PathValue("name"), DueTime: "1h", Retry: &berth.Retry{Interval: time.Second, Max: 4}})
	})
	answer("/forget", func(request) (string, error) { return "", berth.DeleteJobs("job-") })
	full()
	actors()
}

func full() {
	answer("/jobs", func(request) (names string, _ error) {
		jobs, err := berth.ListJobs("job-")
		for _, job := range jobs {
			names += job.Name + " "
		}
		job, again := berth.GetJob("job-2")
		return fmt.Sprintf("%s|%s %d", names, job.DueTime, job.Retry.Max), errors.Join(err, again)
	})
	answer("/many", func(request) (string, error) {
		entries, err := store.GetMany("item-c", "absent", "item-a")
		keys, err := keysOf(berth.Page{Entries: entries}, err)
		for entry, failure := range store.All("item-") {
			keys, err = keys+entry.Key+" ", errors.Join(err, failure)
		}
		item, again := store.Get("item-c")
		return fmt.Sprintf("%s|%t", keys, item.ETag != "" && item.ETag == entries[0].ETag), errors.Join(err, again)
	})
	answer("/seal", func(r request) (string, error) {
		sealed, err1 := key.Seal("A256GCM", []byte("twelve bytes"), r.Body, []byte("context"))
		opened, err2 := key.Open("A256GCM", sealed, []byte("context"))
		wrapped, err3 := key.Wrap("A256GCM", []byte("twelve other"), r.Body, nil)
		unwrapped, err4 := key.Unwrap("A256GCM", wrapped, nil)
		return fmt.Sprintf("%s %s %s", sealed.Key, opened, unwrapped), errors.Join(err1, err2, err3, err4)
	})
	answer("/sign", func(r request) (string, error) {
		signature, err1 := signer.Sign("EdDSA", r.Body)
		good, err2 := signer.Verify("EdDSA", r.Body, signature)
		forged, err3 := signer.Verify("EdDSA", []byte("other"), signature)
		public, err4 := signer.Public("PEM")
		return fmt.Sprintf("%t %t %.26s", good, forged, public), errors.Join(err1, err2, err3, err4)
	})
	answer("/output", func(r request) (string, error) {
		reply, err := berth.Binding("hook").Invoke(berth.BindingRequest{Operation: "post", Data: r.Body, Metadata: map[string]string{"path": "/now"}})
		queued := later.Binding("hook", berth.BindingRequest{Operation: "post", Data: []byte("bound"), Metadata: map[string]string{"path": "/bound"}})
		return string(reply.Data) + " " + reply.Metadata["statusCode"], errors.Join(err, queued)
	})
	berth.Binding("clock").Handle(func(e *berth.BindingEvent) ([]byte, error) { return nil, store.Set("input", []byte(e.Binding)) })
	answer("/settings", func(request) (text string, _ error) {
		found, err := settings.Get("colour", "absent")
		for name, setting := range found {
			text += name + "=" + setting.Value
		}
		return text, err
	})
	settings.Watch(func(changed map[string]berth.Setting) error {
		return store.Set("watched", []byte(changed["colour"].Value))
	}, "colour")
}

func actors() {
	answer("/cart/{method}", func(r request) (string, error) {
		reply, err := cart.Invoke("c1", r.PathValue("method"), r.Body)
		return string(reply), err
	})
	cart.Configure(berth.ActorOptions{IdleTimeout: 2 * time.Hour})
	cart.Handle("add", func(a *berth.Actor, item []byte) ([]byte, error) {
		if len(item) == 0 {
			return nil, berth.Errorf(409, "nothing to add")
		}
		return fmt.Appendf(nil, "%s %s %s", a.ID, item, a.Caller), a.State.Set("last", item)
	})
	cart.Handle("last", func(a *berth.Actor, _ []byte) ([]byte, error) {
		last, err := a.State.Get("last")
		return last.Value, err
	})
	cart.Handle("remind", func(a *berth.Actor, data []byte) ([]byte, error) {
		alarm := berth.Alarm{DueTime: "1ms", Data: data}
		return nil, errors.Join(a.SetReminder("soon", alarm), a.SetTimer("tick", alarm), a.DeleteReminder("none"), a.DeleteTimer("none"))
	})
	note := func(key string) berth.AlarmHandler {
		return func(a *berth.Actor, name string, data []byte) error {
			last, err := a.State.Get("last")
			return errors.Join(err, store.Set(key, fmt.Appendf(nil, "%s %s %s", name, data, last.Value)))
		}
	}
	cart.HandleReminder(note("reminder"))
	cart.HandleTimer(note("timer"))
}

func main() {}
