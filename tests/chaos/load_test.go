//go:build unix

package chaos

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const (
	actors = 12 // of each type
	// clients is the most requests that are in progress, and pace the time between their starts.
	clients = 256
	pace    = 10 * time.Millisecond
)

// startLoad sends operations to hosts at random, whether they are up or not, until stop.
func (r *rig) startLoad(random *rand.Rand) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var all sync.WaitGroup
	free := make(chan struct{}, clients)
	all.Go(func() {
		for n := 0; ctx.Err() == nil; n++ {
			time.Sleep(pace)
			op := operation{kind: kinds[random.IntN(len(kinds))]}
			op.id = fmt.Sprintf("%s-%d", op.kind, n)
			api, actor := r.hosts[random.IntN(len(r.hosts))].api.Load(), strconv.Itoa(random.IntN(actors))
			free <- struct{}{}
			all.Go(func() {
				defer func() { <-free }()
				op.perform(*api, actor)
				r.mu.Lock()
				defer r.mu.Unlock()
				r.operations = append(r.operations, op)
			})
		}
	})
	stop = func() { cancel(); all.Wait() }
	r.t.Cleanup(cancel)
	return stop
}

func (op *operation) perform(api harness.API, actor string) {
	var reply harness.Reply
	op.began, op.list = time.Now(), op.id
	account, book := "/v1.0/actors/Account/"+actor, "/v1.0/actors/Book/"+actor
	switch op.kind {
	case write:
		reply = api.Invoke("ledger", "note", op.id)
	case event:
		reply = api.Post("/v1.0/publish/pubsub/entries", strconv.Quote(op.id))
	case job:
		reply = api.Invoke("ledger", "schedule", op.id)
	case guestTurn:
		reply, op.list = api.Post(account+"/method/enter", op.id), account
	case guestRemind:
		reply = api.Post(account+"/method/remind", op.id)
	case clerkTurn:
		reply, op.list = api.Post(book+"/method/enter", op.id), book
	case clerkRemind:
		reply, op.list = api.Post(book+"/reminders/"+op.id, `{"dueTime":"3s"}`), string(clerkRemind)
	}
	op.end, op.acknowledged = time.Now(), reply.Status == http.StatusOK || reply.Status == http.StatusNoContent
	op.place, _ = strconv.Atoi(reply.Body) // only turns have one
}

// awaitProgress waits until each kind of operation, begun from now on, has been acknowledged several times.
func (r *rig) awaitProgress() {
	since := time.Now()
	testenv.Eventually(r.t, "the cluster serves every kind of operation", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		served := map[kind]int{}
		for _, op := range slices.Backward(r.operations) {
			if op.end.Before(since) {
				break
			} else if op.acknowledged && op.began.After(since) {
				served[op.kind]++
			}
		}
		return !slices.ContainsFunc(kinds, func(k kind) bool { return served[k] < 5 })
	})
}

// lists reads what the operations left, straight from the store.
func (r *rig) lists() map[string][]string {
	lists, read := map[string][]string{}, func(key string) []byte {
		stored, _ := r.master.Client.HGet(r.t.Context(), r.prefix+"state:statestore:"+key, "data").Bytes() // one that cannot be read counts as lost
		return stored
	}
	if r.primary != nil {
		read = r.stateInPostgres()
	}
	keys := map[string]string{}
	for _, op := range r.operations {
		keys[op.id] = "ledger||" + op.id
	}
	for actor := range actors {
		keys[fmt.Sprint("/v1.0/actors/Account/", actor)] = fmt.Sprintf("ledger||Account||%d||log", actor)
		keys[fmt.Sprint("/v1.0/actors/Book/", actor)] = fmt.Sprintf("clerk||Book||%d||log", actor)
	}
	for name, key := range keys {
		if stored := read(key); len(stored) > 0 {
			var list []string
			if err := json.Unmarshal(stored, &list); err != nil {
				r.t.Fatalf("%s holds %s", key, stored)
			}
			lists[name] = list
		}
	}
	for _, h := range r.hosts {
		lists[string(clerkRemind)] = append(lists[string(clerkRemind)], h.clerk.Reminded()...)
	}
	return lists
}
