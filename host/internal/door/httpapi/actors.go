package httpapi

import (
	"encoding/json"
	"net/http"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/actors"
)

func init() {
	const actor = "/actors/{type}/{id}"
	register(
		route{"actors", stable, "GET POST PUT DELETE", actor + "/method/{name}", (*server).invokeActor},
		route{"actors", stable, "GET", actor + "/state/{name}", (*server).getActorState},
		route{"actors", stable, "POST PUT", actor + "/state", (*server).saveActorState},
		route{"actors", stable, "POST PUT", actor + "/reminders/{name}", (*server).setReminder},
		route{"actors", stable, "GET", actor + "/reminders/{name}", (*server).getReminder},
		route{"actors", stable, "DELETE", actor + "/reminders/{name}", (*server).deleteReminder},
		route{"actors", stable, "POST PUT", actor + "/timers/{name}", (*server).setTimer},
		route{"actors", stable, "DELETE", actor + "/timers/{name}", (*server).deleteTimer},
	)
}

func actorID(r *http.Request) app.ActorID {
	return app.ActorID{Type: param(r, "type"), ID: param(r, "id")}.Of(app.NamedTenant(r.URL.RawQuery, r.Header))
}

func (s *server) invokeActor(w http.ResponseWriter, r *http.Request) error {
	data, err := s.readBody(r)
	if err != nil {
		return err
	}
	response, err := s.Actors.Invoke(r.Context(), s.Caller, actors.Call{
		ActorID: actorID(r), Method: param(r, "name"), Data: data, Header: r.Header, Query: r.URL.RawQuery,
	})
	if err != nil {
		return err
	}
	response.Write(w)
	return nil
}

func (s *server) getActorState(w http.ResponseWriter, r *http.Request) error {
	item, err := s.Actors.GetState(r.Context(), s.Caller, actorID(r), param(r, "name"))
	if err != nil || !item.Found {
		return noContent(w, err)
	}
	writeItem(w, item)
	return nil
}

func (s *server) saveActorState(w http.ResponseWriter, r *http.Request) error {
	var operations batch[stateOperation]
	if err := s.readJSON(r, &operations); err != nil {
		return err
	}
	writes, err := transactionWrites(r, operations, nil)
	if err != nil {
		return err
	}
	return noContent(w, s.Actors.SaveState(r.Context(), s.Caller, actorID(r), writes))
}

// alarmFields are those that a reminder is both given and shown with.
type alarmFields struct {
	Data          json.RawMessage `json:"data,omitempty"`
	DueTime       string          `json:"dueTime,omitempty"`
	Period        string          `json:"period,omitempty"`
	TTL           string          `json:"ttl,omitempty"`
	FailurePolicy *failurePolicy  `json:"failurePolicy,omitempty"`
}

func (s *server) readAlarm(r *http.Request) (actors.Alarm, error) {
	in := struct {
		alarmFields
		Callback  string `json:"callback"`
		Overwrite bool   `json:"overwrite"`
	}{Overwrite: true}
	if err := s.readJSON(r, &in); err != nil {
		return actors.Alarm{}, err
	}
	failure, err := in.FailurePolicy.parse()
	return actors.Alarm{
		ActorID: actorID(r), Name: param(r, "name"), DueTime: in.DueTime, Period: in.Period, TTL: in.TTL,
		Data: in.Data, Callback: in.Callback, Overwrite: in.Overwrite, Failure: failure,
	}, err
}

func (s *server) setReminder(w http.ResponseWriter, r *http.Request) error {
	alarm, err := s.readAlarm(r)
	if err != nil {
		return err
	}
	return noContent(w, s.Actors.SetReminder(r.Context(), s.Caller, alarm))
}

func (s *server) getReminder(w http.ResponseWriter, r *http.Request) error {
	actor := actorID(r)
	reminder, err := s.Actors.GetReminder(r.Context(), s.Caller, actor, param(r, "name"))
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, struct {
		ID   string `json:"actorID"`
		Type string `json:"actorType"`
		alarmFields
	}{actor.ID, actor.Type, alarmFields{
		app.AsJSON(reminder.Data), reminder.DueTime, reminder.Schedule, reminder.TTL, showFailurePolicy(reminder.Failure),
	}})
}

func (s *server) deleteReminder(w http.ResponseWriter, r *http.Request) error {
	return noContent(w, s.Actors.DeleteReminder(r.Context(), s.Caller, actorID(r), param(r, "name")))
}

func (s *server) setTimer(w http.ResponseWriter, r *http.Request) error {
	alarm, err := s.readAlarm(r)
	if err != nil {
		return err
	}
	return noContent(w, s.Actors.SetTimer(s.Caller, alarm))
}

func (s *server) deleteTimer(w http.ResponseWriter, r *http.Request) error {
	s.Actors.DeleteTimer(s.Caller, actorID(r), param(r, "name"))
	return noContent(w, nil)
}
