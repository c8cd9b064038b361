package berthtest_test

import (
	"errors"
	"testing"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/berthtest"
)

const (
	reports = berth.Store("reports")
	kettle  = berth.ActorType("Kettle")
)

func init() {
	berth.HandleJob("*", func(*berth.Job) error { return errors.New("the wrong handler") })
	berth.HandleJob("report-*", func(j *berth.Job) error {
		return errors.Join(reports.Set(j.Type, j.Data), berth.ScheduleJob(berth.JobSpec{Name: "mail", DueTime: "1h"}))
	})
	berth.HandleJob("report-tidy", func(*berth.Job) error {
		if jobs, err := berth.ListJobs("ma"); err != nil || len(jobs) != 1 {
			return errors.New("the job is not listed")
		}
		if err := berth.ScheduleJob(berth.JobSpec{Name: "mail", DueTime: "1h"}); berth.CodeOf(err) != abi.CodeConflict {
			return errors.New("a taken name was accepted")
		}
		return berth.DeleteJobs("ma")
	})

	kettle.Handle("boil", func(a *berth.Actor, data []byte) ([]byte, error) {
		return []byte(a.ID), a.SetReminder("off", berth.Alarm{DueTime: "3m", Data: data})
	})
	kettle.HandleReminder(func(a *berth.Actor, name string, data []byte) error {
		return errors.Join(a.State.Set("poured", data), a.DeleteReminder(name))
	})
}

func TestJobsCommitForTheirTenant(t *testing.T) {
	host := berthtest.New(t)
	if err := host.RunJob("report-1", `{"type":"sales","data":{"n":1},"schema":"acme"}`); err != nil {
		t.Fatal(err)
	}
	_, shared := host.State(reports, "sales")
	if got, _ := host.State(berthtest.Tenant(reports, "acme"), "sales"); got != `{"n":1}` || shared {
		t.Fatalf("the tenant has %q; the app has it too: %v", got, shared)
	}
	if err := host.RunJob("report-2", `{"type":"costs","data":2}`); err == nil {
		t.Fatal("a second job took the name")
	}
	if _, kept := host.State(reports, "costs"); kept {
		t.Fatal("a failed job left its write")
	}
	if err := host.RunJob("report-tidy", ""); err != nil {
		t.Fatal(err)
	}
	if _, found := host.Job("mail"); found {
		t.Fatal("the job was not deleted")
	}
}

func TestActorsHaveTheirOwnStateAndReminders(t *testing.T) {
	host := berthtest.New(t)
	mine, other := host.Actor(kettle, "mine"), host.Actor(kettle, "other")
	if reply, err := mine.Invoke("boil", "tea"); reply != "mine" || err != nil {
		t.Fatalf("got %q, %v", reply, err)
	}
	if err := mine.FireReminder("off"); err != nil {
		t.Fatal(err)
	}
	poured, _ := mine.State("poured")
	_, shared := other.State("poured")
	if _, still := mine.Reminder("off"); poured != "tea" || shared || still {
		t.Fatalf("poured %q; shared: %v; reminder kept: %v", poured, shared, still)
	}
}
