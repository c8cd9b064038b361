package app

import (
	"cmp"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/berth/berth/host/internal/wire/fault"
)

// MaxName is the longest name of a job, an actor, a method, a reminder or a timer.
const MaxName = 512

// CheckName refuses a name that could not be one segment of a callback's path, or part of a key.
func CheckName(what, name string) error {
	switch {
	case name == "":
		return fault.Malformed.Errorf("the %s is empty", what)
	case len(name) > MaxName:
		return fault.Malformed.Errorf("the %s is over the limit of %d bytes", what, MaxName)
	case name == "." || name == ".." || strings.ContainsAny(name, `/\`) || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fault.Malformed.Errorf("the %s %q must be text without slashes or control characters, and more than dots", what, name)
	}
	return nil
}

// Check refuses a type or id that is not a name, or with which two actors could have one state key.
func (a ActorID) Check() error {
	switch err := cmp.Or(CheckName("actor type", a.Type), CheckName("actor id", a.ID)); {
	case err != nil:
		return err
	case strings.Contains("|"+a.Type+"|", "||"):
		return fault.Malformed.Errorf("the actor type %q must not contain ||, nor start or end with |", a.Type)
	case strings.HasSuffix(a.ID, "|"): // an id may hold ||, since the key after it may not
		return fault.Malformed.Errorf("the actor id %q must not end with |", a.ID)
	}
	return nil
}

// Limits on what an app declares.
const (
	maxActorTypes         = 1000
	MaxReminderPartitions = 1024
)

// CheckActorTypes refuses types that cannot be hosted.
func CheckActorTypes(types []ActorType) error {
	if len(types) > maxActorTypes {
		return fmt.Errorf("an app may host at most %d actor types", maxActorTypes)
	}
	for _, t := range types {
		if err := (ActorID{Type: t.Name, ID: "any"}).Check(); err != nil {
			return err
		}
		if t.ReminderPartitions < 0 || t.ReminderPartitions > MaxReminderPartitions {
			return fmt.Errorf("actor type %s: remindersStoragePartitions must be from 0 to %d", t.Name, MaxReminderPartitions)
		}
	}
	return nil
}
