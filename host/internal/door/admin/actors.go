package admin

import (
	"net/http"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/block/actors"
)

// Reminder describes an actor's reminder without its data.
type Reminder struct {
	ActorID string    `json:"actorId"`
	Tenant  string    `json:"tenant,omitempty"`
	Name    string    `json:"name"`
	Period  string    `json:"period,omitempty"`
	NextRun time.Time `json:"nextRun,omitzero"`
}

func init() {
	routes["GET /apps/{app}/actors"] = forApp(func(host *block.Sidecar, _ *http.Request) ([]actors.Census, error) {
		return append([]actors.Census{}, host.Actors.Census(host.Caller)...), nil
	})
	routes["GET /apps/{app}/actors/{type}/reminders"] = forApp(listReminders)
}

func listReminders(host *block.Sidecar, r *http.Request) ([]Reminder, error) {
	actor := app.ActorID{Type: r.PathValue("type"), ID: r.URL.Query().Get("id")}
	if actor.ID != "" {
		actor = actor.Of(r.URL.Query().Get("tenant"))
	}
	stored, err := host.Actors.ListReminders(r.Context(), host.Caller, actor)
	reminders := []Reminder{}
	for _, reminder := range stored {
		tenant, id := app.ActorID{ID: reminder.ActorID}.Split()
		if wanted := r.URL.Query().Get("tenant"); wanted == "" || wanted == tenant {
			reminders = append(reminders, Reminder{ActorID: id, Tenant: tenant, Name: reminder.Name, Period: reminder.Schedule, NextRun: reminder.Next})
		}
	}
	return reminders, err
}
