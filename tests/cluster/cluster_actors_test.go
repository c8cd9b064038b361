package cluster

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// office is a host with a clerk, whose way to Redis can be cut.
type office struct {
	*harness.Host
	clerk *harness.Clerk
	cable *harness.Cable
	name  string
}

// startOffices starts two. Asked for /name with the body "wait", a clerk first reports on waiting, and waits for proceed.
func startOffices(t *testing.T, waiting chan<- string, proceed <-chan struct{}) (offices [2]office) {
	redis := testenv.Redis(t)
	c := harness.NewCluster(t, "", "--cluster-lease", "3s")
	for i := range offices {
		o := office{clerk: harness.NewClerk(t), cable: harness.NewCable(t, redis.Addr), name: strconv.Itoa(i)}
		o.clerk.HandleFunc("/name", func(w http.ResponseWriter, r *http.Request) {
			if body, _ := io.ReadAll(r.Body); string(body) == "wait" {
				waiting <- o.name
				select {
				case <-proceed:
				case <-r.Context().Done():
				}
			}
			fmt.Fprint(w, o.name)
		})
		c.URL = "redis://" + o.cable.Addr
		o.Host = c.Serve("--app-id", "clerk", "--app-port", o.clerk.Port)
		o.clerk.Attach(o.Host)
		offices[i] = o
	}
	return offices
}

func TestCutOffHostCannotSaveActorState(t *testing.T) {
	t.Parallel()
	offices := startOffices(t, nil, nil)
	const book = "/v1.0/actors/Book/b/"
	offices[0].Post(book+"method/enter", "first").WantBody("0")
	offices[1].Post(book+"method/enter", "second").WantBody("1")
	if offices[1].clerk.Holds("b") {
		slices.Reverse(offices[:])
	}
	old, next := offices[0], offices[1]
	const overwrite = `[{"operation":"upsert","request":{"key":"log","value":[]}}]`
	next.Post(book+"state", overwrite).Want(400, "ERR_ACTOR_INSTANCE_MISSING")
	next.Post(book+"timers/t", `{"dueTime":"0s"}`).Want(400, "not active on this host")

	old.cable.Cut()
	next.AwaitOutput("is out of the cluster")
	next.Post(book+"method/enter", "third").WantBody("2")
	old.cable.Mend()
	old.AwaitOutput("in touch with the cluster again")
	old.Post(book+"state", overwrite).Want(500, "ERR_ACTOR_STATE_TRANSACTION_SAVE", "lost the actor")

	// When the actor comes back, its app is first told to forget what it had.
	next.Stop()
	old.Post(book+"method/enter", "fourth").WantBody("3")
	old.Get(book + "state/log").WantBody(`["first","second","third","fourth"]`)
}

func TestCutOffHostCannotCommitGuestTurn(t *testing.T) {
	t.Parallel()
	waiting, proceed := make(chan string, 8), make(chan struct{})
	offices := startOffices(t, waiting, proceed)
	offices[0].Deploy(ledgerGuest, "--deadline", "2m")
	awaitApps(t, offices[1].Host, `"ledger"`, true)
	const sign = "/v1.0/actors/Account/a/method/sign"
	if offices[0].Post(sign, "").Want(200).Body == offices[1].name {
		slices.Reverse(offices[:])
	}
	old, next := offices[0], offices[1]

	slow := make(chan harness.Reply)
	go func() { slow <- old.Post(sign, "wait") }()
	if at := <-waiting; at != old.name {
		t.Fatalf("the actor took turns on hosts %s and %s", old.name, at)
	}
	old.cable.Cut()
	next.AwaitOutput("is out of the cluster")
	next.Post(sign, "").WantBody(next.name)
	old.cable.Mend()
	old.AwaitOutput("in touch with the cluster again")

	// The turn commits nothing where it began, and is taken again where the actor now is.
	close(proceed)
	(<-slow).WantBody(next.name)
	for name, want := range map[string]bool{old.name: false, next.name: true} {
		if _, err := next.TryCLI("state", "get", "signed-by-"+name+"wait", "--app-id", "ledger"); (err == nil) != want {
			t.Errorf("host %s's write: got %v, want it stored: %t", name, err, want)
		}
	}
}

func TestRemindersFireWhereTheirActorIs(t *testing.T) {
	t.Parallel()
	offices := startOffices(t, nil, nil)
	const books = 20
	for i := range books {
		book := "/v1.0/actors/Book/" + strconv.Itoa(i)
		offices[1].Post(book+"/method/enter", "opened").WantBody("0")
		offices[0].Post(book+"/reminders/"+strconv.Itoa(i), `{"dueTime":"0s"}`).Want(204)
	}
	testenv.Eventually(t, "every reminder has fired", func() bool {
		return len(offices[0].clerk.Reminded())+len(offices[1].clerk.Reminded()) >= books
	})
	for _, o := range offices {
		if len(o.clerk.Reminded()) == 0 {
			t.Errorf("host %s got none of the actors", o.name)
		}
		harness.AwaitMetrics(t, o.Host, fmt.Sprintf(`dapr_runtime_actor_reminders_fired_total{actor_type="Book",app_id="clerk",success="true"} %d`, len(o.clerk.Reminded())))
		for _, id := range o.clerk.Reminded() {
			if !o.clerk.Holds(id) {
				t.Errorf("the reminder of %s fired on host %s, which does not have it", id, o.name)
			}
		}
	}
}
