package invoke

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"

	"github.com/berth/berth/tests/harness"
)

// describer returns a server, not yet started, that says how each request reached it.
func describer(t *testing.T) *httptest.Server {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path != "/how":
			http.NotFound(w, r)
		case r.TLS == nil:
			fmt.Fprint(w, r.Proto)
		default:
			fmt.Fprintf(w, "TLS with %d client certificates", len(r.TLS.PeerCertificates))
		}
	}))
	t.Cleanup(server.Close)
	return server
}

func TestAppsThatListenForHTTPSAndH2C(t *testing.T) {
	t.Parallel()
	secure, plain := describer(t), describer(t)
	secure.StartTLS()
	plain.Config.Protocols = new(http.Protocols)
	plain.Config.Protocols.SetUnencryptedHTTP2(true)
	plain.Start()
	invoke := func(protocol string, server *httptest.Server) harness.Reply {
		h := harness.Sidecar(t, "--app-id", protocol, "--app-protocol", protocol, "--app-port", strconv.Itoa(server.Listener.Addr().(*net.TCPAddr).Port))
		h.AwaitReady()
		return h.Invoke(protocol, "how", "")
	}
	invoke("https", secure).WantBody("TLS with 0 client certificates")
	invoke("h2c", plain).WantBody("HTTP/2.0")
}

func TestAnEndpointsClientTLS(t *testing.T) {
	t.Parallel()
	server := describer(t)
	server.TLS = &tls.Config{ClientAuth: tls.RequestClientCert}
	server.StartTLS()
	// The server's own certificate does for the root and for the client.
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
	key := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: harness.Try(x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)).Must(t)})
	endpoint := func(name, clientTLS string) string {
		return fmt.Sprintf("---\n{apiVersion: dapr.io/v1alpha1, kind: HTTPEndpoint, metadata: {name: %s}, spec: {baseUrl: %q, clientTLS: {%s}}}\n", name, server.URL, clientTLS)
	}
	root := fmt.Sprintf("rootCA: {value: %q}", certificate)
	h := harness.Sidecar(t, "--app-id", "app", "--resources-path", harness.Resources(t, endpoint("wary", ""), endpoint("trusting", root),
		endpoint("mutual", fmt.Sprintf("%s, certificate: {value: %q}, privateKey: {value: %q}", root, certificate, key))))
	h.Invoke("wary", "how", "").Want(500, "certificate")
	h.Invoke("trusting", "how", "").WantBody("TLS with 0 client certificates")
	h.Invoke("mutual", "how", "").WantBody("TLS with 1 client certificates")
}
