package harness

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
)

// Clerk is an ordinary app that hosts the actor type Book. As Dapr's SDKs do, it
// keeps an active actor's state in memory and saves it with no ETag, so entries
// are lost if two hosts ever commit for one actor.
//
// The method "enter" adds its body to the key "log", and answers with its place there.
type Clerk struct {
	*App
	// Partitions is what it declares as remindersStoragePartitions.
	Partitions atomic.Int32

	mu       sync.Mutex
	sidecar  API
	logs     map[string][]string
	reminded []string
}

// NewClerk starts one. It fails its turns until Attach.
func NewClerk(t testing.TB) *Clerk {
	c := &Clerk{App: NewApp(t), logs: map[string][]string{}}
	c.HandleFunc("GET /dapr/config", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"entities":["Book"],"remindersStoragePartitions":%d}`, c.Partitions.Load())
	})
	c.HandleFunc("PUT /actors/Book/{id}/method/enter", c.enter)
	c.HandleFunc("PUT /actors/Book/{id}/method/remind/{name}", func(_ http.ResponseWriter, r *http.Request) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.reminded = append(c.reminded, r.PathValue("name"))
	})
	c.HandleFunc("DELETE /actors/Book/{id}", func(_ http.ResponseWriter, r *http.Request) {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.logs, r.PathValue("id"))
	})
	return c
}

// Attach gives the clerk its host and, as a restart beside that would, empties its memory.
func (c *Clerk) Attach(host *Host) {
	c.mu.Lock()
	c.sidecar, c.logs = host.API, map[string][]string{}
	c.mu.Unlock()
	host.AwaitReady()
}

// Holds reports whether an actor is in the clerk's memory.
func (c *Clerk) Holds(id string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.logs[id] != nil
}

// Reminded returns the names of the reminders that have fired here.
func (c *Clerk) Reminded() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.reminded[:len(c.reminded):len(c.reminded)]
}

func (c *Clerk) enter(w http.ResponseWriter, r *http.Request) {
	id := r.PathValue("id")
	entry, err := io.ReadAll(r.Body)
	c.mu.Lock()
	sidecar, logs := c.sidecar, c.logs
	log := logs[id]
	delete(logs, id) // unless the save succeeds, there is no telling what is stored
	c.mu.Unlock()

	state := "/v1.0/actors/Book/" + id + "/state"
	if log == nil && err == nil {
		if stored := sidecar.Get(state + "/log"); stored.Status != http.StatusNoContent {
			err = json.Unmarshal([]byte(stored.Body), &log)
		}
	}
	if err != nil {
		http.Error(w, "the log could not be read", http.StatusInternalServerError)
		return
	}
	log = append(log, string(entry))
	value, _ := json.Marshal(log) // strings always encode
	if saved := sidecar.Post(state, `[{"operation":"upsert","request":{"key":"log","value":`+string(value)+`}}]`); saved.Status != http.StatusNoContent {
		http.Error(w, saved.Body, http.StatusInternalServerError)
		return
	}
	c.mu.Lock()
	logs[id] = log
	c.mu.Unlock()
	fmt.Fprint(w, len(log)-1)
}
