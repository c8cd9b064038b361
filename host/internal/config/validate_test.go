package config

import (
	"path/filepath"
	"testing"

	"github.com/berth/berth/internal/yamlfile"
)

func TestValidateFollowsRunFilesAndReportsEachProblemOnce(t *testing.T) {
	store := named("Component", "store", "spec: {type: state.redis}")
	inFolder(t, map[string]string{
		"dapr.yaml":   "version: 1\ncommon: {resourcesPaths: [res, .], configFilePath: config.yaml}\napps:\n- {appID: a, appDirPath: .}\n- {appID: b, appDirPath: ., comand: [b]}\n",
		"config.yaml": named("Configuration", "c", "spec: {tracng: {}}"),
		"res/a.yaml":  store + store + "scopes: [b]\n",
	})
	report := Validate([]string{"."}, func(r *Resources) (problems yamlfile.Problems) {
		for _, component := range r.Components[:min(len(r.Components), 1)] {
			problems.Addf(component.Position, yamlfile.Invalid, "checked")
		}
		return problems
	})
	inner := filepath.Join("res", "a.yaml")
	equal(t, "files", report.Files, []string{"config.yaml", "dapr.yaml", inner})
	reports(t, report.Problems, `config.yaml:5: unknown field "tracng"; did you mean "tracing"?`, `dapr.yaml:5: unknown field "comand"`,
		inner+":2: checked", inner+`:7: a Component named "store" is already defined`)
}
