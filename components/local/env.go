package local

import (
	"runtime"
	"strings"

	"github.com/berth/berth/components"
)

// EnvSecrets serves the variables in spec.Env. With the option prefix it serves
// only those that start with it, under the rest of their names. The runtime's
// own variables are never served.
func EnvSecrets(spec components.Spec) (components.SecretStore, error) {
	store := &secrets{byName: map[string]components.Secret{}, anyCase: runtime.GOOS == "windows"}
	prefix := spec.Options.Get("prefix")
	for _, variable := range spec.Env {
		name, value, _ := strings.Cut(variable, "=")
		if len(name) > len(prefix) && store.sameName(name[:len(prefix)], prefix) && !reserved(name) {
			name = name[len(prefix):]
			store.byName[name] = components.Secret{name: value}
		}
	}
	return store, nil
}

func reserved(name string) bool {
	name = strings.ToUpper(name)
	return name == "APP_API_TOKEN" || strings.HasPrefix(name, "DAPR_") || strings.HasPrefix(name, "BERTH_")
}
