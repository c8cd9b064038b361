package ingress

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"math/big"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestBodiesAndSlowClientsAreBounded(t *testing.T) {
	t.Parallel()
	app, cutOff := harness.NewApp(t), make(chan error, 1)
	app.Answer("/upload", "taken")
	app.HandleFunc("/download", func(w http.ResponseWriter, _ *http.Request) {
		var err error
		for piece, sent := make([]byte, 1<<20), 0; err == nil && sent < 256; sent++ {
			_, err = w.Write(piece)
		}
		cutOff <- err
	})
	app.HandleFunc("/patient", func(w http.ResponseWriter, _ *http.Request) {
		_ = http.NewResponseController(w).Flush()
		time.Sleep(2500 * time.Millisecond)
		fmt.Fprint(w, "at last")
	})
	_, web := serveApp(t, app, "--expose", "/", "--ingress-max-body", "1Ki", "--ingress-timeout", "2s")
	web.Post("/upload", strings.Repeat("x", 1024)).WantBody("taken")
	web.Post("/upload", strings.Repeat("x", 1025)).Want(413)

	chunked, slowBody, slowHead, slowReader := dial(t, web), dial(t, web), dial(t, web), dial(t, web)
	fmt.Fprintf(chunked, "POST /upload HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n401\r\n%s\r\n0\r\n\r\n", strings.Repeat("x", 0x401))
	fmt.Fprint(slowBody, "POST /upload HTTP/1.1\r\nHost: x\r\nContent-Length: 10\r\n\r\nhalf")
	fmt.Fprint(slowHead, "GET /upload HTTP/1.1\r\n")
	fmt.Fprint(slowReader, "GET /download HTTP/1.1\r\nHost: x\r\n\r\n")
	web.Get("/patient").WantBody("at last") // the limit is on the client, not on the app
	harness.Contains(t, readReply(t, chunked), "413 ")
	harness.Contains(t, readReply(t, slowBody), "408 ")
	_, err := io.ReadAll(slowHead)
	harness.Must(t, err)
	if <-cutOff == nil {
		t.Error("a client that read nothing was sent everything")
	}
	harness.WantCalls(t, app, "/upload", 1)
}

func TestEachClientHasItsOwnShare(t *testing.T) {
	t.Parallel()
	direct := public(t, harness.Serve(t, "--ingress-port", "0", "--ingress-rate", "0.001"))
	direct.Get("/", "X-Forwarded-For", "192.0.2.1").Want(404)
	harness.WantEqual(t, direct.Get("/", "X-Forwarded-For", "192.0.2.2").Want(429).Header.Get("Retry-After"), "1")

	// The addresses are only text in a header.
	proxied := public(t, harness.Serve(t, "--ingress-port", "0", "--ingress-rate", "0.001", "--ingress-trusted-proxies", "127.0.0.1,10.0.0.0/8"))
	for _, c := range []struct {
		via  string
		want int
	}{{"192.0.2.1", 404}, {"192.0.2.2", 404}, {"192.0.2.3, 192.0.2.1, 10.1.1.1", 429}, {"2001:db8::1", 404}, {"2001:db8::2", 429}} {
		proxied.Get("/", "X-Forwarded-For", c.via).Want(c.want)
	}

	narrow := public(t, harness.Serve(t, open("--ingress-connections", "1")...))
	first := dial(t, narrow)
	narrow.Get("/").Want(0)
	first.Close()
	awaitStatus(t, narrow, "/", 404)
}

// writeCertificate makes one for 127.0.0.1, and returns a client that trusts only that.
func writeCertificate(t *testing.T, dir string) *http.Client {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	der, err := x509.CreateCertificate(nil, template, template, public, private)
	harness.Must(t, err)
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	certificate, roots := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), x509.NewCertPool()
	harness.WriteFile(t, filepath.Join(dir, "cert.pem"), "\ufeff"+string(certificate))
	harness.WriteFile(t, filepath.Join(dir, "key.pem"), string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	roots.AppendCertsFromPEM(certificate)
	return &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true, DisableKeepAlives: true}}
}

func TestTLSFollowsItsFiles(t *testing.T) {
	t.Parallel()
	dir, app := t.TempDir(), harness.NewApp(t)
	app.Answer("/page", "page")
	client := writeCertificate(t, dir)
	h, web := serveApp(t, app, "--expose", "/", "--ingress-tls-cert", dir+"/cert.pem", "--ingress-tls-key", dir+"/key.pem")
	works := func() bool {
		response, err := client.Get(strings.Replace(web.URL, "http", "https", 1) + "/page")
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK && response.ProtoMajor == 2
	}
	harness.WantEqual(t, works(), true)
	harness.WantEqual(t, app.Calls("/page")[0].Header.Get("X-Forwarded-Proto"), "https")
	harness.WriteFile(t, dir+"/key.pem", "half written")
	h.AwaitOutput("the last good one stays")
	harness.WantEqual(t, works(), true)
	client = writeCertificate(t, dir)
	testenv.Eventually(t, "the new certificate is served", works)
}

func TestFlagsThatCannotBeMeantAreRefused(t *testing.T) {
	t.Parallel()
	for says, flags := range map[string][]string{
		"no use without --ingress-port": {"--ingress-rate", "5"},
		"give both":                     open("--ingress-tls-cert", "cert.pem"),
		"absent.pem":                    open("--ingress-tls-cert", "absent.pem", "--ingress-tls-key", "absent.pem"),
		"neither an address":            open("--ingress-trusted-proxies", "all"),
		"needs an app to expose":        open("--expose", "/"),
		"enforce is required":           open("--config", harness.ConfigWith(t, "{gatekeeper: {enforce: }}")),
		"it has no slash":               open("--wasm", "absent.wasm", "--expose", "api"),
	} {
		harness.Contains(t, harness.RefusedStart(t, "A=b", flags...), says)
	}
}
