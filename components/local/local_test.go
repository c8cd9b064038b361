package local

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/conformance"
)

type byName = map[string]components.Secret

const sample = `{
  "token": "sésame",
  "pin": 9007199254740993,
  "db": {"user": "ann", "tls": true, "hosts": ["a", null]}
}
`

func openFile(t *testing.T, content string, options components.Options) (components.SecretStore, error) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "secrets.json"), []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	options["secretsFile"] = "secrets.json"
	return FileSecrets(components.Spec{Dir: dir, Options: options})
}

func single(values map[string]string) byName {
	all := byName{}
	for name, value := range values {
		all[name] = components.Secret{name: value}
	}
	return all
}

func TestFileSecrets(t *testing.T) {
	flat := single(map[string]string{
		"token": "sésame", "pin": "9007199254740993", "db:user": "ann", "db:tls": "true", "db:hosts:0": "a", "db:hosts:1": "",
	})
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sample)
	for name, c := range map[string]struct {
		content string
		options components.Options
		want    byName
	}{
		"nested":       {sample, components.Options{}, flat},
		"BOM and CRLF": {"\uFEFF" + strings.ReplaceAll(sample, "\n", "\r\n"), components.Options{}, flat},
		"UTF-16":       {wide, components.Options{}, flat},
		"empty":        {"\n", components.Options{}, byName{}},
		"multi-valued": {sample, components.Options{"multiValued": "true", "nestedSeparator": "."}, byName{
			"token": {"token": "sésame"}, "pin": {"pin": "9007199254740993"},
			"db": {"user": "ann", "tls": "true", "hosts.0": "a", "hosts.1": ""},
		}},
	} {
		t.Run(name, func(t *testing.T) {
			store, err := openFile(t, c.content, c.options)
			if err != nil {
				t.Fatal(err)
			}
			conformance.Secrets(t, store, c.want)
		})
	}
}

func TestBadFileIsNamedAndNotQuoted(t *testing.T) {
	for content, want := range map[string]string{
		"{\n\"a\": \"x\",\n\"b\": hunter2\n}":        "secrets.json: line 3: this is not valid JSON",
		"{\"a\": \"hunter2\",\n}":                    "not valid JSON",
		`{"a": "hunter2"`:                            "not valid JSON",
		`["hunter2"]`:                                "must hold one JSON object",
		`{} "hunter2"`:                               "more after the end",
		"{\"a:b\": 1,\n\"a\": {\"b\": \"hunter2\"}}": `line 2: secret "a:b" is given twice`,
		`{"a":` + strings.Repeat("[", 100):           "nested more than 64 deep",
	} {
		_, err := openFile(t, content, components.Options{})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", content, err, want)
		}
	}
}

func TestEnvSecrets(t *testing.T) {
	t.Setenv("MY_HOST_ONLY", "not the app's")
	env := []string{"MY_KEY=old", "MY_KEY=a=b", "OTHER=1", "APP_API_TOKEN=t", "DAPR_API_TOKEN=t", "berth_token=t"}
	for prefix, want := range map[string]map[string]string{
		"":      {"MY_KEY": "a=b", "OTHER": "1"},
		"MY_":   {"KEY": "a=b"},
		"DAPR_": {},
	} {
		store, err := EnvSecrets(components.Spec{Env: env, Options: components.Options{"prefix": prefix}})
		if err != nil {
			t.Fatal(err)
		}
		conformance.Secrets(t, store, single(want))
	}
}

func FuzzParseSecrets(f *testing.F) {
	f.Add([]byte(sample), true)
	f.Fuzz(func(t *testing.T, text []byte, multiValued bool) {
		all, err := parseSecrets(text, ":", multiValued)
		if (all == nil) == (err == nil) {
			t.Fatalf("got secrets %v with error %v", all, err)
		}
	})
}
