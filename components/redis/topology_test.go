package redis

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/conformance"
	"github.com/berth/berth/internal/testenv"
)

func TestCluster(t *testing.T) {
	t.Parallel()
	nodes := testenv.RedisCluster(t, 2)
	t.Run("in one slot", func(t *testing.T) {
		t.Parallel()
		connect(t, "", must(ParseURL("redis://"+nodes[0].Addr+","+nodes[1].Addr+"?redisType=cluster"))).conform(t)
	})
	t.Run("in Dapr's layout", func(t *testing.T) {
		t.Parallel()
		f := connect(t, nodes[0].Addr, options{"redisType": "cluster"})
		conformance.State(t, f.store)
		conformance.Broker(t, f.broker)
		if components.BackendOf(f.store) != nil || components.BackendOf(f.broker) != nil {
			t.Error("keys in many slots claim to share a backend")
		}
		err := f.store.Apply(t.Context(), []components.StateOp{{Key: "a"}, {Key: "b"}})
		if wantError(t, err, "must be in one slot"); f.get("a").Found || f.get("b").Found {
			t.Error("a transaction across slots was applied in part")
		}
		_, err = f.pool.LockStore(t.Context(), f.spec)
		wantError(t, err, "redisKeyPrefix")

		for i := range 20 {
			check(t, f.put("spread"+strconv.Itoa(i), ""))
		}
		if keys, _, err := f.store.(components.KeyLister).Keys(t.Context(), "spread", "", 100); len(keys) != 20 {
			t.Errorf("listed %d keys of 20 (%v)", len(keys), err)
		}
	})
}

func TestSentinelFailover(t *testing.T) {
	t.Parallel()
	ctx, master := t.Context(), testenv.Redis(t, "repl-diskless-sync-delay 0")
	replica := testenv.Redis(t, fmt.Sprintf("replicaof 127.0.0.1 %d", master.Port))
	testenv.Eventually(t, "the replica is in step", func() bool {
		return strings.Contains(replica.Client.Info(ctx, "replication").Val(), "master_link_status:up")
	})
	sentinel := testenv.RedisSentinel(t, "main", master)
	f := connect(t, sentinel.Addr, options{"failover": "true", "sentinelMasterName": "main"})
	consumer := f.subscribe("group")
	check(t, f.put("key", "before"))
	testenv.Eventually(t, "the write is replicated and Sentinel knows the replica", func() bool {
		known := fmt.Sprint(sentinel.Client.Do(ctx, "sentinel", "replicas", "main").Val())
		return replica.Client.Exists(ctx, "key").Val() == 1 && strings.Contains(known, "master-link-status:ok")
	})

	master.Stop()
	testenv.Eventually(t, "writes resume", func() bool { return f.publish("after") == nil })
	f.expect(consumer, "after")
	if got := string(f.get("key").Value); got != "before" {
		t.Errorf("got %q", got)
	}
}

// selfSigned returns a certificate for 127.0.0.1 that is also its own authority.
func selfSigned() (cert, key string) {
	_, private, _ := ed25519.GenerateKey(nil) // crypto/rand does not fail
	template := &x509.Certificate{
		NotAfter: time.Now().Add(time.Hour), NotBefore: time.Now().Add(-time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
	}
	template.Subject.CommonName = "test"
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return encode("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, private.Public(), private))),
		encode("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(private)))
}

func TestMutualTLS(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned()
	certFile, keyFile := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	check(t, errors.Join(os.WriteFile(certFile, []byte(cert), 0o600), os.WriteFile(keyFile, []byte(key), 0o600)))
	port := strconv.Itoa(testenv.FreePort(t))
	testenv.Redis(t, "tls-port "+port, "tls-cert-file "+certFile, "tls-key-file "+keyFile, "tls-ca-cert-file "+certFile)

	trusted := options{"redisPort": port, "enableTLS": "true", "caCert": cert, "clientCert": cert, "clientKey": key}
	f := connect(t, "127.0.0.1", trusted)
	check(t, f.publish("private"))
	f.expect(f.subscribe("group"), "private")

	delete(f.spec.Options, "caCert")
	_, err := f.pool.StateStore(t.Context(), f.spec)
	wantError(t, err, "certificate")
	f.spec.Options["insecureSkipTLSVerify"] = "true"
	must(f.pool.StateStore(t.Context(), f.spec))
}
