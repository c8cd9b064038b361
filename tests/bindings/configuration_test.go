package bindings

import (
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc/codes"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const (
	configPath  = "/v1.0/configuration/configstore"
	changeRoute = "POST /configuration/configstore/{key}"
)

// settings changes a store behind its app's back. An empty value deletes.
type settings func(h *harness.Host, key, value, version string)

func inRedis(t *testing.T, server *testenv.RedisServer) settings {
	return func(_ *harness.Host, key, value, version string) {
		switch {
		case value == "":
			harness.Must(t, server.Client.Del(t.Context(), key).Err())
		case version != "":
			value += "||" + version
			fallthrough
		default:
			harness.Must(t, server.Client.Set(t.Context(), key, value, 0).Err())
		}
	}
}

func byCommand(h *harness.Host, key, value, version string) {
	if value == "" {
		h.CLI("configuration", "delete", key)
	} else {
		h.CLI("configuration", "set", key, value, "--version", version)
	}
}

func onEachStore(t *testing.T, test func(t *testing.T, set settings, flags ...string)) {
	t.Parallel()
	resources := func(address string) string {
		return harness.Resources(t, harness.Component("configstore", "configuration.redis", "redisHost", address))
	}
	t.Run("embedded", func(t *testing.T) {
		t.Parallel()
		test(t, byCommand, "--embedded", "--resources-path", resources("127.0.0.1:1"))
	})
	t.Run("redis", func(t *testing.T) {
		t.Parallel()
		server := testenv.Redis(t)
		harness.Must(t, server.Client.HSet(t.Context(), "app||state", "data", "1").Err())
		test(t, inRedis(t, server), "--resources-path", resources(server.Addr))
	})
}

func TestConfigurationOverHTTP(t *testing.T) {
	onEachStore(t, func(t *testing.T, set settings, flags ...string) {
		app := harness.NewApp(t)
		app.Answer(changeRoute, "")
		h := harness.ServeApp(t, app, flags...)
		h.Get(configPath).Want(204)
		h.Get("/v1.0/configuration/nope").Want(400, "ERR_CONFIGURATION_STORE_NOT_FOUND")
		set(h, "a", "1", "v7")
		set(h, "b/c*", "x", "")
		h.Get(configPath).WantBody(`{"a":{"value":"1","version":"v7"},"b/c*":{"value":"x"}}`)
		h.Get("/v1.0-alpha1/configuration/configstore?key=a&key=absent").WantBody(`{"a":{"value":"1","version":"v7"}}`)
		harness.Contains(t, h.CLI("configuration", "get"), "v7", "b/c*")

		subscribe := func(query string) string {
			return harness.Decode[struct{ ID string }](t, h.Get(configPath+"/subscribe"+query).Want(200).Body).ID
		}
		id := subscribe("?key=b/c*")
		set(h, "b/cd", "unwatched", "")
		set(h, "b/c*", "y", "")
		call := app.AwaitCalls(changeRoute, 1)[0]
		harness.WantEqual(t, call.URI+" "+call.Body, `/configuration/configstore/b%2Fc%2A {"id":"`+id+`","items":{"b/c*":{"value":"y"}}}`)
		set(h, "b/c*", "", "")
		harness.Contains(t, app.AwaitCalls(changeRoute, 2)[1].Body, `"items":{"b/c*":{}}`)

		h.Get(configPath + "/" + id + "/unsubscribe").WantBody(`{"ok":true}`)
		h.Get(configPath+"/"+id+"/unsubscribe").Want(500, "does not exist")
		set(h, "b/c*", "unheard", "")
		all := subscribe("")
		set(h, "new", "1", "")
		harness.Contains(t, app.AwaitCalls(changeRoute, 3)[2].Body, all, `"new"`)
	})
}

func TestConfigurationOverGRPCAndTheABI(t *testing.T) {
	onEachStore(t, func(t *testing.T, set settings, flags ...string) {
		h := harness.Serve(t, append(flags, "--app-id", "courier", "--wasm", harness.Guest(t, courier))...)
		client, ctx := h.GRPC(), harness.Bounded(t)
		subscribe := func() (pb.Dapr_SubscribeConfigurationClient, string) {
			stream := harness.Try(client.SubscribeConfiguration(ctx, &pb.SubscribeConfigurationRequest{StoreName: "configstore", Keys: []string{"colour"}})).Must(t)
			return stream, harness.Try(stream.Recv()).Must(t).GetId()
		}
		stream, id := subscribe()
		set(h, "colour", "red", "1")
		harness.WantEqual(t, harness.Try(stream.Recv()).Must(t).GetItems()["colour"].GetValue(), "red")
		items := harness.Try(client.GetConfiguration(ctx, &pb.GetConfigurationRequest{StoreName: "configstore"})).Must(t).GetItems()
		harness.WantEqual(t, items["colour"].GetVersion(), "1")
		harness.WantEqual(t, harness.Try(client.UnsubscribeConfiguration(ctx, &pb.UnsubscribeConfigurationRequest{Id: id})).Must(t).GetOk(), true)
		harness.WantEqual(t, harness.ErrorOf(stream.Recv()), io.EOF)
		harness.WantCode(t, harness.ErrorOf(client.GetConfiguration(ctx, &pb.GetConfigurationRequest{StoreName: "nope"})), codes.InvalidArgument, "not found")

		h.Await(harness.StatePath+"/colour", `"red"`)
		set(h, "colour", "blue", "")
		h.Await(harness.StatePath+"/colour", `"blue"`)
		h.Invoke("courier", "settings", "colour absent").WantBody(`{"colour":{"Value":"blue","Version":"","Metadata":null}}`)

		stream, _ = subscribe()
		harness.WantEqual(t, h.Stop(), 0)
		harness.WantEqual(t, harness.ErrorOf(stream.Recv()), io.EOF)
		h.Restart()
		h.Get(configPath).WantBody(`{"colour":{"value":"blue"}}`)
	})
}

func TestAWatchMissesNoChange(t *testing.T) {
	t.Parallel()
	first, locked := testenv.Redis(t, "notify-keyspace-events El"), testenv.Redis(t, `rename-command CONFIG ""`)
	store := func(server *testenv.RedisServer) string {
		return harness.Component("configstore", "configuration.redis", "redisHost", server.Addr)
	}
	app, resources := harness.NewApp(t), harness.Resources(t, store(first))
	app.Answer(changeRoute, "")
	h := harness.ServeApp(t, app, "--resources-path", resources)
	h.Get(configPath + "/subscribe?key=a").Want(200)
	change := func(server *testenv.RedisServer, value string) {
		inRedis(t, server)(h, "a", value, "")
		testenv.Eventually(t, "the app has heard of "+value, func() bool {
			return slices.ContainsFunc(app.Calls(changeRoute), func(c harness.Call) bool { return strings.Contains(c.Body, `"value":"`+value+`"`) })
		})
	}
	harness.Contains(t, first.Client.ConfigGet(t.Context(), "notify-keyspace-events").Val()["notify-keyspace-events"], "E", "l", "K")

	first.Stop()
	first.Start()
	change(first, "after a restart")
	harness.WriteFile(t, filepath.Join(resources, "resources.yaml"), store(locked))
	change(locked, "on another server")
	change(locked, "without notifications")

	nodes := testenv.RedisCluster(t, 2)
	harness.WriteFile(t, filepath.Join(resources, "resources.yaml"), store(nodes[0])+"  - {name: redisType, value: cluster}\n")
	change(testenv.MasterOf(nodes, "a"), "on a cluster")
	change(testenv.MasterOf(nodes, "a"), "again")
	inRedis(t, testenv.MasterOf(nodes, "b"))(h, "b", "elsewhere", "")
	h.Get(configPath).WantBody(`{"a":{"value":"again"},"b":{"value":"elsewhere"}}`)

	output, _ := h.TryCLI("configuration", "set", "a", "1")
	harness.Contains(t, output, "its own tools")
}

func TestConfigurationNeedsAStoreAndAnApp(t *testing.T) {
	t.Parallel()
	harness.Serve(t).Get(configPath).Want(500, "ERR_CONFIGURATION_STORE_NOT_CONFIGURED")
	h := harness.Serve(t, "--resources-path", harness.Resources(t, harness.Component("configstore", "configuration.berth")))
	h.Get(configPath+"/subscribe").Want(500, "ERR_APP_CHANNEL_NIL")
	output, _ := h.TryCLI("configuration", "set", "a", strings.Repeat("x", 70_000))
	harness.Contains(t, output, "limited to 64 KiB")
}
