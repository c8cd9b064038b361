package redis

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

// place is what components must agree on to share a backend. Credentials are
// part of it, so that no component borrows another's rights.
type place struct {
	addresses, master, prefix string
	db                        int
	cluster                   bool
	credentials               [4]string
	tls                       tlsSettings
}

type tlsSettings struct {
	enabled, skipVerify bool
	ca, cert, key       string
}

type settings struct {
	place  place
	client goredis.UniversalOptions
	retry  retryPolicy
}

func readSettings(options *option.Reader) settings {
	addresses := readAddresses(options)
	p := place{
		addresses: canonical(addresses),
		prefix:    options.String("redisKeyPrefix"),
		db:        options.Int("redisDB", 0, 0),
		credentials: [4]string{
			options.Raw("redisUsername"), options.Raw("redisPassword"),
			options.Raw("sentinelUsername"), options.Raw("sentinelPassword"),
		},
		tls: tlsSettings{
			options.Bool("enableTLS"), options.Bool("insecureSkipTLSVerify"),
			options.Raw("caCert"), options.Raw("clientCert"), options.Raw("clientKey"),
		},
	}
	p.master, p.cluster = readTopology(options, len(addresses), p.db)
	for _, name := range []string{"useEntraID", "useAzureAD", "useOIDC"} {
		if options.Bool(name) {
			options.Refuse(name, "is not supported; use redisPassword or a client certificate")
		}
	}
	// Dapr writes "no limit" as -1, and so does go-redis.
	limit := func(name string) time.Duration {
		if options.String(name) == "-1" {
			return -1
		}
		return options.Duration(name, 0)
	}
	return settings{
		place: p,
		retry: retryPolicy{
			retries:  options.Int("redisMaxRetries", options.Int("maxRetries", 3, -1), -1),
			shortest: cmp.Or(limit("redisMinRetryInterval"), 8*time.Millisecond),
			longest:  cmp.Or(limit("redisMaxRetryInterval"), 512*time.Millisecond),
		},
		client: goredis.UniversalOptions{
			Addrs: addresses, DB: p.db, MasterName: p.master, IsClusterMode: p.cluster,
			Username: p.credentials[0], Password: p.credentials[1],
			SentinelUsername: p.credentials[2], SentinelPassword: p.credentials[3],
			TLSConfig:       p.tls.config(options),
			DialTimeout:     max(limit("dialTimeout"), 0),
			ReadTimeout:     limit("readTimeout"),
			WriteTimeout:    limit("writeTimeout"),
			PoolTimeout:     max(limit("poolTimeout"), 0),
			ConnMaxIdleTime: limit("idleTimeout"),
			ConnMaxLifetime: max(limit("maxConnAge"), 0),
			PoolSize:        options.Int("poolSize", 0, 0),
			MinIdleConns:    options.Int("minIdleConns", 0, 0),

			Protocol:                 2,
			ContextTimeoutEnabled:    true,
			PipelinePoolSize:         -1, // poolSize is the one limit on connections
			MaxRetries:               -1, // go-redis would also repeat writes; see retryPolicy
			DialerRetries:            1,
			MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
		},
	}
}

func readTopology(options *option.Reader, addresses, db int) (master string, cluster bool) {
	switch strings.ToLower(options.String("redisType")) {
	case "cluster":
		cluster = true
	case "", "node":
	default:
		options.Refuse("redisType", `must be "node" or "cluster"`)
	}
	switch {
	case options.Bool("failover"):
		if master = options.String("sentinelMasterName"); master == "" {
			options.Refuse("sentinelMasterName", "is required with failover")
		}
		return master, false // Sentinel has one master, whatever redisType says
	case cluster && db != 0:
		options.Refuse("redisDB", "must be 0 on Redis Cluster")
	case !cluster && addresses > 1:
		options.Refuse("redisHost", "may list several hosts only with failover or redisType cluster")
	}
	return "", cluster
}

func readAddresses(options *option.Reader) []string {
	list, defaultPort := options.String("redisHost"), strconv.Itoa(options.Int("redisPort", 6379, 1))
	if list == "" || strings.ContainsAny(list, "/@") {
		options.Refuse("redisHost", `must be a host and port, such as "localhost:6379"`)
		return nil
	}
	var addresses []string
	for address := range strings.SplitSeq(list, ",") {
		address = strings.TrimSpace(address)
		host, port, err := net.SplitHostPort(address)
		if err != nil {
			host, port = strings.Trim(address, "[]"), defaultPort
		}
		if _, err := strconv.ParseUint(port, 10, 16); err != nil || address == "" {
			options.Refuse("redisHost", "has an entry that is not a host with a port from 1 to 65535")
		} else if options.String("redisPort") != "" && port != defaultPort {
			options.Refuse("redisPort", "differs from the port in redisHost")
		}
		addresses = append(addresses, net.JoinHostPort(cmp.Or(host, "localhost"), port))
	}
	return addresses
}

// canonical spells equal lists of addresses alike.
func canonical(addresses []string) string {
	spelled := make([]string, len(addresses))
	for i, address := range addresses {
		spelled[i] = strings.ToLower(address)
		if port, ok := strings.CutPrefix(spelled[i], "localhost:"); ok {
			spelled[i] = "127.0.0.1:" + port
		}
	}
	slices.Sort(spelled)
	return strings.Join(spelled, ",")
}

func (s tlsSettings) config(options *option.Reader) *tls.Config {
	if !s.enabled {
		if s.ca != "" || s.cert != "" {
			options.Refuse("enableTLS", "must be true for caCert or clientCert to be used")
		}
		return nil
	}
	config := &tls.Config{InsecureSkipVerify: s.skipVerify}
	if s.ca != "" {
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM([]byte(s.ca)) {
			options.Refuse("caCert", "must be a certificate in PEM form")
		}
	}
	if s.cert != "" || s.key != "" {
		pair, err := tls.X509KeyPair([]byte(s.cert), []byte(s.key))
		if err != nil {
			options.Refuse("clientCert", "and clientKey must be a certificate and its key, in PEM form")
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config
}

func warnOfIgnored(options components.Options, logger *slog.Logger) {
	for name, reason := range map[string]string{
		"queryIndexes":       "a state.redis store cannot be queried, and state.berth needs no indexes",
		"idleCheckFrequency": "idle connections are checked when they are next used",
		"maxRetryBackoff":    "use redisMaxRetryInterval",
	} {
		if options.Get(name) != "" {
			logger.Warn("a Redis option has no effect", "option", name, "reason", reason)
		}
	}
}
