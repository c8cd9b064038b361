package listing

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	goredis "github.com/redis/go-redis/v9"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const queryPath = "/v1.0-alpha1/state/statestore/query"

// keysIn returns the keys of a listing or a query, and what it says to go on from.
func keysIn(t *testing.T, reply harness.Reply) (keys, next string) {
	t.Helper()
	page := harness.Decode[struct {
		Items, Results []struct{ Key string }
		After, Token   string
	}](t, reply.Want(200).Body)
	var names []string
	for _, item := range append(page.Items, page.Results...) {
		names = append(names, item.Key)
	}
	return strings.Join(names, " "), page.After + page.Token
}

func wantKeys(t *testing.T, reply harness.Reply, keys string) (next string) {
	t.Helper()
	got, next := keysIn(t, reply)
	harness.WantEqual(t, got, keys)
	return next
}

func fill(h *harness.Host) {
	h.Post(harness.StatePath, `[{"key":"b/2","value":{"n":1,"by":"ann"}},{"key":"a","value":0},{"key":"b/1","value":{"n":2,"by":"ann"}},{"key":"b/3","value":{"n":3,"by":"bob"}}]`).Want(204)
	h.Post(harness.StatePath+"?metadata.tenant=acme", `[{"key":"b/9","value":{"n":9,"by":"ann"}}]`).Want(204)
}

func TestKeysAreListedInOrderAPageAtATime(t *testing.T) {
	onEachStore(t, func(t *testing.T, h *harness.Host) {
		fill(h)
		harness.WantEqual(t, wantKeys(t, h.Get(harness.StatePath), "a b/1 b/2 b/3"), "")
		after := wantKeys(t, h.Get(harness.StatePath+"?prefix=b/&limit=2").Want(200, `"data":{"n":2,"by":"ann"}`), "b/1 b/2")
		harness.WantEqual(t, wantKeys(t, h.Get(harness.StatePath+"?prefix=b/&limit=2&after="+after), "b/3"), "")
		wantKeys(t, h.Get(harness.StatePath+"?prefix=tenant"), "")
		wantKeys(t, h.Get(harness.StatePath+"?metadata.tenant=acme"), "b/9")
		h.Get(harness.StatePath + "?prefix=tenant:acme||").Want(400)
		h.Get(harness.StatePath+"?limit=1001").Want(400, "1000")

		h.CLI("state", "set", "c", "7", "--tenant", "acme")
		h.CLI("state", "delete", "b/9", "--tenant", "acme")
		harness.WantEqual(t, strings.Join(strings.Fields(h.CLI("state", "list", "--tenant", "acme")), " "), "KEY VALUE c 7")
		harness.Contains(t, h.CLI("state", "list", "b/", "--limit", "1"), `{"n":2,"by":"ann"}`, `--after "b/1"`)

		h.Invoke("shelf", "many?key=b/9&key=a&key=a", "").WantBody("a=0 a=0")
		reply := h.Invoke("shelf", "list?limit=3&delete=a&set=b/0&set=b/2&set=z", "").WantBody(`b/0=new b/1={"n":2,"by":"ann"} b/2=new`)
		h.Invoke("shelf", "list?after="+reply.Header.Get("Next"), "").WantBody(`b/3={"n":3,"by":"bob"} z=new`)
	})
}

func TestQueriesFilterAndSortAtEveryDoor(t *testing.T) {
	onEachStore(t, func(t *testing.T, h *harness.Host) {
		fill(h)
		const daprForm = `{"filter":{"OR":[{"EQ":{"by":"ann"}},{"IN":{"n":[3]}}]},"sort":[{"key":"n","order":"DESC"}],"page":{"limit":2,"token":%q}}`
		token := wantKeys(t, h.Post(queryPath, fmt.Sprintf(daprForm, "")), "b/3 b/1")
		wantKeys(t, h.Post(queryPath, fmt.Sprintf(daprForm, token)), "b/2")
		wantKeys(t, h.Post(queryPath+"?metadata.tenant=acme", `{"prefix":"b/","filter":{"by":{"eq":"ann"}}}`), "b/9")
		h.Post(queryPath, `{"filter":{"EQ":{"by":"nobody"}}}`).Want(204)
		h.Post(queryPath, `{"filter":{"by":{"like":"a"}}}`).Want(400, "like")
		h.Invoke("shelf", "query?prefix=b/&sort=n", `{"by":{"eq":"ann"}}`).WantBody(`b/2={"n":1,"by":"ann"} b/1={"n":2,"by":"ann"}`)

		client := pb.NewDaprClient(h.Conn())
		found := harness.Try(client.QueryStateAlpha1(harness.Bounded(t), &pb.QueryStateRequest{StoreName: "statestore", Query: fmt.Sprintf(daprForm, token)})).Must(t)
		harness.WantEqual(t, string(found.GetResults()[0].GetData()), `{"n":1,"by":"ann"}`)
	})
}

func TestAKeyThatEntersAListedRangeMakesTheHandlerRunAgain(t *testing.T) {
	onEachStore(t, func(t *testing.T, h *harness.Host) {
		var guests sync.WaitGroup
		for i := range 24 {
			guests.Go(func() {
				if reply := h.Invoke("shelf", "book/"+strconv.Itoa(i), ""); reply.Status != 200 && !strings.Contains(reply.Body, "full") {
					t.Errorf("got %d %s", reply.Status, reply.Body)
				}
			})
		}
		guests.Wait()
		seats, _ := keysIn(t, h.Get(harness.StatePath+"?prefix=seat/"))
		harness.WantEqual(t, len(strings.Fields(seats)), 5)
	})
}

func TestDaprsRedisLayoutIsRefusedClearly(t *testing.T) {
	t.Parallel()
	h := serveShelf(t, "--resources-path", harness.Resources(t, harness.OnRedis(testenv.Redis(t).Addr)))
	h.Get(harness.StatePath).Want(501, "state.redis keeps its keys in no order")
	h.Post(queryPath, `{}`).Want(501, "ERR_STATE_STORE_NOT_SUPPORTED")
	h.Invoke("shelf", "list", "").Want(400, "code 8")
}

func TestAListingShowsNoKeyThatThePoliciesDeny(t *testing.T) {
	t.Parallel()
	policies := harness.Files(t, map[string]string{"p.rego": "package gatekeeper\nallow := true\ndeny if { input.action == \"get\"; input.resource.id == \"b/3\" }"})
	h := harness.Serve(t, "--policies", policies, "--config", harness.ConfigWith(t, "{gatekeeper: {enforce: [state]}}"))
	fill(h)
	wantKeys(t, h.Get(harness.StatePath+"?prefix=a"), "a")
	for _, reply := range []harness.Reply{h.Get(harness.StatePath), h.Post(queryPath, `{"filter":{"EQ":{"by":"bob"}}}`)} {
		if strings.Contains(reply.Want(403).Body, "b/3") {
			t.Errorf("a refusal names the key: %s", reply.Body)
		}
	}
}

func TestAClusterIsNotListedWhileAHostWouldNotKeepTheIndex(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t)
	h := harness.NewCluster(t, "redis://"+redis.Addr).Serve()
	fill(h)
	const record = `{"format":1,"id":"old","version":"v1"}`
	harness.Must(t, redis.Client.HSet(t.Context(), "__berth:records:cluster-hosts", "old", "0:1:r"+record).Err())
	harness.Must(t, redis.Client.ZAdd(t.Context(), "__berth:order:cluster-hosts", goredis.Z{Member: "old"}).Err())
	h.Get(harness.StatePath).Want(500, "once every host is upgraded")
	harness.Must(t, redis.Client.HDel(t.Context(), "__berth:records:cluster-hosts", "old").Err())
	wantKeys(t, h.Get(harness.StatePath), "a b/1 b/2 b/3")
}

// BenchmarkListingPage reads a page of 100 keys from the middle of a store.
func BenchmarkListingPage(b *testing.B) {
	for _, store := range []string{"embedded", "cluster"} {
		var args []string
		if store == "cluster" {
			args = harness.NewCluster(b, "redis://"+testenv.Redis(b).Addr).Args()
		}
		h, stored := harness.Serve(b, args...), 0
		for _, keys := range []int{1000, 1_000_000} {
			for ; stored < keys; stored += 1000 {
				writes := make([]struct {
					Key   string `json:"key"`
					Value int    `json:"value"`
				}, 1000)
				for i := range writes {
					writes[i].Key = fmt.Sprintf("k%07d", stored+i)
				}
				body, _ := json.Marshal(writes)
				h.Post(harness.StatePath, string(body)).Want(204)
			}
			path := fmt.Sprintf("%s?after=k%07d", harness.StatePath, keys/2)
			h.Get(path).Want(200)
			b.Run(fmt.Sprint(store, "/", keys), func(b *testing.B) {
				for b.Loop() {
					h.Get(path).Want(200)
				}
			})
		}
	}
}
