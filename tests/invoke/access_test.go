package invoke

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestAccessControlBetweenSidecars(t *testing.T) {
	t.Parallel()
	harness.CheckAccessControl(t, func(args ...string) *harness.Host { return harness.Sidecar(t, args...) })
}

func TestAccessControlWithinOneHost(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--app-id", "web", "--config", harness.AccessConfig(t))
	h.Deploy("guests/examples/counter")
	h.Invoke("counter", "echo", "1").WantBody("1")
	h.Invoke("counter", "incr/a", "").Want(403, "spiffe://shop/ns/default/web")
	h.Invoke("counter", "echo%2F..%2Fincr/a", "").Want(403)
}
