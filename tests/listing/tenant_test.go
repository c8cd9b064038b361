package listing

import (
	"net/url"
	"strings"
	"testing"

	"github.com/berth/berth/tests/harness"
)

const drawers = "/v1.0/actors/Drawer/"

func TestInvocationsAndActorsHaveTenants(t *testing.T) {
	harness.OnEachBackend(t, func(t *testing.T, flags ...string) {
		h := serveShelf(t, flags...)
		h.Invoke("shelf", "drawer/top", "pen").WantBody("nobody's top")
		h.Invoke("shelf", "drawer/top?metadata.tenant=acme", "cup").WantBody("acme's top")
		h.Do("POST", "/v1.0/invoke/shelf/method/drawer/top", "hat", "Berth-Tenant", "a/b||c").WantBody("a/b||c's top")
		h.Post(drawers+"top/method/put?metadata.tenant=globex", "key").WantBody("globex's top")
		for tenant, thing := range map[string]string{"": "pen", "acme": "cup", "a/b||c": "hat", "globex": "key"} {
			query := "?metadata.tenant=" + url.QueryEscape(tenant)
			h.Get(drawers + "top/state/thing" + query).WantBody(thing)
			h.Get(harness.StatePath + "/last" + query).WantBody(thing)
		}
		h.Get(harness.StatePath + "/asked?metadata.tenant=acme").WantBody("cup")

		h.Invoke("shelf", "drawer/x?metadata.tenant=acme&for=globex", "pen").Want(500, "cannot name tenant")
		h.Invoke("shelf", "drawer/tenant:acme||x", "pen").Want(500, "cannot start with")
		h.Invoke("shelf", "drawer/x?metadata.tenant=a%0Ab", "pen").Want(400, "one line")

		h.Post(drawers+"top/reminders/r?metadata.tenant=acme", `{"dueTime":"1ms"}`).Want(204)
		h.Await(harness.StatePath+"/reminded?metadata.tenant=acme", "acme/top")

		// The handler of a tenant's event calls shared actors unless it says otherwise.
		h.Post(harness.PublishPath+"things", `{"type":"t","data":1,"schema":"acme"}`).Want(204)
		h.Await(drawers+"event/state/thing?metadata.tenant=acme", "own")
		h.Get(drawers + "event/state/thing").WantBody("shared")
	})
}

func TestATenantFollowsACallToAnOrdinaryAppOnAnotherHost(t *testing.T) {
	t.Parallel()
	cluster, mailer := harness.NewRedisCluster(t), harness.NewApp(t)
	mailer.Answer("/now", "")
	mailer.Answer("/later", "")
	other := cluster.Serve("--app-id", "mailer", "--app-port", mailer.Port)
	serveShelf(t, cluster.Args()...)
	other.Invoke("shelf", "pass-on?metadata.tenant=acme", "").Want(200)
	for _, path := range []string{"/now", "/later"} {
		harness.WantEqual(t, mailer.AwaitCalls(path, 1)[0].Header.Get("Berth-Tenant"), "acme")
	}
	other.Post(drawers+"top/method/put?metadata.tenant=acme", "cup").WantBody("acme's top")
	other.Post(drawers+"top/method/put?metadata.tenant=acme", "mug").Want(409, "it holds cup")
}

func TestTheGatekeeperJudgesTheTenantOfACall(t *testing.T) {
	t.Parallel()
	h := serveShelf(t, "--policies", harness.Files(t, map[string]string{"p.rego": "package gatekeeper\nallow if input.resource.id == \"acme\""}),
		"--config", harness.Files(t, map[string]string{"c.yaml": "kind: Configuration\napiVersion: dapr.io/v1alpha1\nmetadata: {name: c}\nspec: {gatekeeper: {enforce: [tenant]}}"})+"/c.yaml")
	h.Invoke("shelf", "drawer/top?metadata.tenant=acme", "cup").Want(200)
	h.Invoke("shelf", "drawer/top?metadata.tenant=globex", "cup").Want(403)
	h.Do("POST", "/v1.0/invoke/shelf/method/drawer/top", "cup", "Berth-Tenant", "globex").Want(403)
	h.Invoke("shelf", "drawer/top?for=globex", "cup").Want(500, "globex")
	for _, actor := range []string{"top/%s?metadata.tenant=globex", "tenant:globex||top/%s"} {
		h.Post(drawers+strings.Replace(actor, "%s", "method/put", 1), "cup").Want(403)
		h.Get(drawers + strings.Replace(actor, "%s", "state/thing", 1)).Want(403)
		h.Post(drawers+strings.Replace(actor, "%s", "reminders/r", 1), `{"dueTime":"1h"}`).Want(403)
	}
}

func TestAnActorsErrorReachesItsCallerAndTheLog(t *testing.T) {
	t.Parallel()
	h := serveShelf(t)
	h.Invoke("shelf", "drawer/top", "pen").Want(200)
	harness.WantEqual(t, h.Invoke("shelf", "drawer/top", "cup").Want(409).Body, "it holds pen\n")
	h.Post(drawers+"top/method/put", "cup").Want(409, "ERR_ACTOR_REFUSED", `"it holds pen"`)

	harness.WantEqual(t, strings.Count(h.Invoke("shelf", "drawer/low", "anvil").Want(500, "the drawer broke").Body, "shelf"), 1)
	h.AwaitOutput("a handler returned an error")
	harness.Contains(t, h.CLI("logs", "shelf"), "the drawer broke")
}
