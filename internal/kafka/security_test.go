package kafka

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwt"
	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/berth/berth/internal/option"
	"github.com/berth/berth/internal/testenv/kafkaenv"
)

func inPEM(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

// selfSigned returns a certificate for loopback and its key.
func selfSigned(t *testing.T) (certificate, key string) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	der, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	must(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	return inPEM("CERTIFICATE", der), inPEM("PRIVATE KEY", secret)
}

func TestTLSAndSASL(t *testing.T) {
	t.Parallel()
	certificate, key := selfSigned(t)
	other, otherKey := selfSigned(t)
	pair, err := tls.X509KeyPair([]byte(certificate), []byte(key))
	must(t, err)
	clients := x509.NewCertPool()
	clients.AppendCertsFromPEM([]byte(certificate))
	secure := kfake.TLS(&tls.Config{Certificates: []tls.Certificate{pair}})
	users := []kfake.Opt{
		kfake.EnableSASL(), kfake.Superuser("PLAIN", "plain", "hunter2"),
		kfake.Superuser("SCRAM-SHA-256", "s256", "hunter2"), kfake.Superuser("SCRAM-SHA-512", "s512", "hunter2"),
	}
	onlyTLS, _ := kafkaenv.Fake(t, secure)
	mutual, _ := kafkaenv.Fake(t, kfake.TLS(&tls.Config{Certificates: []tls.Certificate{pair}, ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: clients}))
	both, _ := kafkaenv.Fake(t, append(users, secure)...)
	onlySASL, _ := kafkaenv.Fake(t, users...)
	login := func(cluster kafkaenv.Cluster, user, mechanism string, more ...string) []string {
		return cluster.Options(append([]string{"authType", "password", "saslUsername", user, "saslPassword", "hunter2", "saslMechanism", mechanism}, more...)...)
	}
	for name, options := range map[string][]string{
		"certificate":   onlyTLS.Options("authType", "certificate", "caCert", certificate),
		"mtls":          mutual.Options("authType", "mtls", "caCert", certificate, "clientCert", certificate, "clientKey", key),
		"plain":         login(both, "plain", "", "caCert", certificate),
		"SHA-256":       login(both, "s256", "SHA-256", "skipVerify", "true"),
		"SHA-512":       login(onlySASL, "s512", "SHA-512", "disableTls", "true"),
		"authRequired":  login(onlySASL, "plain", "PLAINTEXT", "disableTls", "true", "authType", "", "authRequired", "true"),
		"not: stranger": onlyTLS.Options("authType", "certificate", "caCert", other),
		"not: client":   mutual.Options("authType", "mtls", "caCert", certificate, "clientCert", other, "clientKey", otherKey),
		"not: password": login(both, "s512", "SHA-512", "caCert", certificate, "saslPassword", "hunter3"),
		"not: trusted":  login(both, "plain", ""),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b, err := Open(t.Context(), specOf(options))
			if err == nil {
				defer b.Close()
				publishTo(t, b, 0, "in")
			}
			if (err != nil) != strings.HasPrefix(name, "not: ") || strings.Contains(fmt.Sprint(err), "hunter") {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestBadOptionsAreNamed(t *testing.T) {
	for _, bad := range [][]string{
		{"brokers", " , "}, {"authType", ""}, {"authType", "awsiam"}, {"initialOffset", "earliest"}, {"compression", "rar"},
		{"heartbeatInterval", "60"}, {"excludeHeaderMetaRegex", "("}, {"caCert", "hunter2"}, {"maxMessageBytes", "1k"},
		{"saslPassword", "", "authType", "password", "saslUsername", "u"},
		{"saslMechanism", "SHA512", "authType", "password", "saslUsername", "u", "saslPassword", "hunter2"},
		{"disableTls", "true", "authType", "mtls"},
		{"oidcClientAssertionKey", "hunter2", "authType", "oidc_private_key_jwt"},
	} {
		_, err := readSettings(specOf(kafkaenv.Cluster("127.0.0.1:1").Options(bad...)))
		if err == nil || !strings.Contains(err.Error(), "option "+bad[0]) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gave %v", bad, err)
		}
	}
}

func TestASignedAssertionBuysAToken(t *testing.T) {
	t.Parallel()
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, err)
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, err := jwt.ParseString(r.FormValue("client_assertion"), jwt.WithKey(jwa.RS256, key.Public()),
			jwt.WithSubject("client"), jwt.WithAudience("kafka"), jwt.WithAcceptableSkew(time.Hour))
		if err != nil || r.FormValue("client_id") != "client" || r.FormValue("scope") != "a b" {
			http.Error(w, "no", http.StatusUnauthorized)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprint(w, `{"access_token":"granted"}`)
	}))
	defer issuer.Close()
	options := option.Read(specOf([]string{
		"oidcTokenEndpoint", issuer.URL, "oidcClientID", "client", "oidcScopes", "a,b", "oidcAudience", "kafka", "oidcKid", "k",
		"oidcExtensions", `{"pool":"p"}`, "oidcClientAssertionKey", inPEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(key)),
	}))
	_, greeting, err := oidc(options, true).Authenticate(t.Context(), "")
	must(t, options.Err())
	if err != nil || !strings.Contains(string(greeting), "auth=Bearer granted") || !strings.Contains(string(greeting), "pool=p") {
		t.Errorf("got %q, %v", greeting, err)
	}
}
