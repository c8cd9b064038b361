package languages

import (
	"io"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/berth/berth/tests/harness"
)

const readersPolicy = `package gatekeeper

allow if {
	"reader" in input.principal.roles
	input.action == "read"
	input.resource.kind == "Item"
	input.resource.attr.owner == input.principal.id
}
`

func conformingBlocks(t *testing.T, language string) {
	module, server, keys := harness.BlocksGuest(t, language), harness.NewApp(t), t.TempDir()
	for _, path := range []string{"/fetched", "/now", "/bound"} {
		server.Record(path, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "heard") })
	}
	files := harness.Files(t, map[string]string{"secrets.json": `{"password":"hunter2","other":"x"}`, "readers.rego": readersPolicy})
	h := harness.Serve(t, "--resources-path", harness.Resources(t,
		harness.Component("vault", "secretstores.local.file", "secretsFile", filepath.Join(files, "secrets.json")),
		harness.Component("keys", "crypto.dapr.localstorage", "path", keys),
		harness.Component("configstore", "configuration.berth"),
		harness.Component("hook", "bindings.http", "url", server.URL),
		harness.Component("clock", "bindings.cron", "schedule", "@every 200ms")))
	h.CLI("crypto", "keygen", "k", "--keys", keys)
	h.CLI("crypto", "keygen", "signer", "--type", "ed25519", "--keys", keys)
	h.CLI("policy", "put", filepath.Join(files, "readers.rego"))
	h.CLI("configuration", "set", "colour", "red")
	h.CLI("deploy", module, "--deadline", "1m", "--var", "GREETING=héllo", "--var", "EMPTY=",
		"--allow-secret", "vault/password", "--allow-key", "keys/*", "--allow-http", server.URL, "--allow-binding", "hook")

	runCases(t, h, "blocks/cases.yaml")
	h.Invoke("guest", "fetch-later", server.URL+"/fetched").Want(200)
	harness.WantEqual(t, server.AwaitCalls("/fetched", 1)[0].Body, "fetched")
	if language == "c" || language == "assemblyscript" {
		return // see the table in docs/languages.md
	}
	runCases(t, h, "blocks/full.yaml")
	harness.WantEqual(t, server.AwaitCalls("/now", 1)[0].Body, "now")
	harness.WantEqual(t, server.AwaitCalls("/bound", 1)[0].Body, "bound")
}
