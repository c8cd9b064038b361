package config

import (
	"os"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestAConfigurationIsReloadedAsFarAsItCanBe(t *testing.T) {
	t.Parallel()
	const feature = "features: [{name: JobDetailsInBody, enabled: true}]"
	app, file := harness.NewApp(t), harness.ConfigWith(t, "{"+feature+"}")
	app.Answer("/hello", "hi")
	caller, callee := harness.Sidecars(t, app, "PASSWORD=sesame", "--config", file, "--resources-path", harness.Resources(t, harness.Component("env", "secretstores.local.env")))
	edit := func(spec string) { harness.WriteFile(t, file, "kind: Configuration\nspec: "+spec) }
	caller.Invoke("callee", "hello", "").WantBody("hi")
	callee.Get("/v1.0/secrets/env/PASSWORD").Want(200)

	// The feature moves to another line, which is no change.
	edit("{accessControl: {defaultAction: deny}, secrets: {scopes: [{storeName: env, defaultAccess: deny}]}, " + feature + "}")
	callee.AwaitOutput(`"configuration reloaded"`)
	wantTight := func() {
		t.Helper()
		caller.Invoke("callee", "hello", "").Want(403)
		callee.Get("/v1.0/secrets/env/PASSWORD").Want(403)
	}
	wantTight()

	for i, spoil := range []func(){
		func() { edit("{accessControl: {defaultAction: maybe}}") },
		func() { edit("{acessControl: {defaultAction: deny}}") },
		func() { harness.WriteFile(t, file, "") },
		func() { harness.Must(t, os.Remove(file)) },
	} {
		spoil()
		testenv.Eventually(t, "the edit is refused", func() bool { return strings.Count(callee.Output(), "last good one stays") > i })
		wantTight()
	}

	edit("{accessControl: {defaultAction: allow, trustDomain: shop}, api: {denied: [{name: secrets, version: v1}]}, " + feature + "}")
	callee.AwaitOutput("settings=api,accessControl.trustDomain")
	harness.WantEqual(t, strings.Count(callee.Output(), "no effect until a restart"), 1)
	caller.Invoke("callee", "hello", "").WantBody("hi")
	callee.Invoke("callee", "hello", "").WantBody("hi")
	callee.Get("/v1.0/secrets/env/PASSWORD").Want(200)
}

func TestAnAppDeployedAfterABadEditGetsTheLastGoodRules(t *testing.T) {
	t.Parallel()
	file := harness.ConfigWith(t, "{accessControl: {defaultAction: deny}}")
	h := harness.Serve(t, "--config", file)
	harness.WriteFile(t, file, "kind: Configuration\nspec: {acessControl: {defaultAction: deny}}")
	h.AwaitOutput("last good one stays")
	h.Deploy(harness.CounterGuest)
	h.Invoke("counter", "echo", "").Want(403)
}
