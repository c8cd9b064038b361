package httpapi

import (
	"net/http"

	"github.com/berth/berth/host/internal/wire/fault"
)

// Dapr's other APIs say that they are absent, in place of reading as an invocation without a target.
func init() {
	versions := []string{"v1.0", "v1.0-alpha1", "v1.0-alpha2", "v1.0-beta1"}
	for pattern, feature := range map[string]string{
		"/conversation/*": "the conversation API",
		"/workflows/*":    "workflows",
	} {
		register(route{"", versions, "GET POST PUT DELETE", pattern, absent(feature)})
	}
}

func absent(feature string) func(*server, http.ResponseWriter, *http.Request) error {
	return func(*server, http.ResponseWriter, *http.Request) error {
		return fault.Unsupported.Errorf("Berth does not offer %s", feature)
	}
}
