package config

import (
	"path/filepath"
	"testing"
	"time"
)

func TestRunFileMergesCommonAndResolvesPaths(t *testing.T) {
	dir := inFolder(t, map[string]string{
		"shared/x": "", "own/res/x": "", "local/.dapr/resources/x": "", "local/.dapr/config.yaml": "", "home/.dapr/config.yaml": "",
		"dapr.yaml": `version: 1
common:
  resourcesPath: ./shared
  env: {A: 1, B: true}
  appSSL: true
  limits: {memory: 64Mi}
apps:
- appDirPath: own
  resourcesPaths: ['.\res']
  command: [sleep, 10]
  env: {B: 2}
  appProtocol: grpc
  appPort: "8080"
  metricsPort: -1
- {appID: second, appDirPath: ./local/, appSSL: false, maxBodySize: 16Mi}
- appID: guest
  wasm: bin/guest.wasm
  limits: {deadline: 2s}
  grants: {http: [example.com]}
`})
	file, err := LoadRunFile(".")
	if err != nil || len(file.Warnings) > 0 {
		t.Fatal(err, file)
	}
	in := func(path string) string { return filepath.Join(dir, path) }
	own, local, guest := file.Apps[0], file.Apps[1], file.Apps[2]
	equal(t, "IDs", []string{own.AppID, local.AppID, guest.AppID}, []string{"own", "second", "guest"})
	equal(t, "resources", [][]string{own.ResourcesPaths, local.ResourcesPaths, guest.ResourcesPaths},
		[][]string{{in("own/res")}, {in("local/.dapr/resources")}, {in("shared")}})
	equal(t, "configuration", []string{own.ConfigFilePath, local.ConfigFilePath}, []string{in("home/.dapr/config.yaml"), in("local/.dapr/config.yaml")})
	equal(t, "env", []map[string]string{own.Env, local.Env}, []map[string]string{{"A": "1", "B": "2"}, {"A": "1", "B": "true"}})
	equal(t, "protocols", []string{own.AppProtocol, local.AppProtocol}, []string{"grpcs", "http"})
	equal(t, "command", own.Command, []string{"sleep", "10"})
	equal(t, "ports", []int{own.AppPort, own.MetricsPort}, []int{8080, 0})
	equal(t, "body sizes", []Size{own.MaxBodySize, local.MaxBodySize}, []Size{4 << 20, 16 << 20})
	equal(t, "wasm", guest.Wasm, in("bin/guest.wasm"))
	equal(t, "limits", guest.Limits, Limits{Deadline: 2 * time.Second, Memory: 64 << 20})
	equal(t, "grants", guest.Grants, Grants{HTTP: []string{"example.com"}})
}

func TestRunFileErrors(t *testing.T) {
	inFolder(t, map[string]string{"empty.yaml": "# nothing\n", "dapr.yaml": `version: 2
apps:
- {appID: a, appDirPath: gone, daprHTTPPort: 3500}
- {appID: a, appDirPath: ., daprGRPCPort: 3500}
- {appID: b, wasm: b.wasm, command: [b], limits: {memory: lots}}
- {appDir: .}
- {appID: c, appDirPath: ., appPort: 70000, grants: {}}
`})
	_, err := LoadRunFile("dapr.yaml")
	reports(t, err, "dapr.yaml:1: a run file must say version: 1", "dapr.yaml:3: appDirPath: ",
		`dapr.yaml:4: the app on line 3 already has the ID "a"`, "dapr.yaml:4: daprGRPCPort 3500 is already the daprHTTPPort of app a",
		"dapr.yaml:5: memory: want a size", "dapr.yaml:5: a wasm app runs inside the host",
		`dapr.yaml:6: unknown field "appDir"`, "dapr.yaml:6: appDirPath is required",
		"dapr.yaml:7: appPort must be at most 65535", "dapr.yaml:7: grants applies only to an app with wasm")
	_, err = LoadRunFile("empty.yaml")
	reports(t, err, "empty.yaml: a run file holds one YAML document")
}
