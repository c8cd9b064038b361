package kafka

import (
	"crypto/tls"
	"crypto/x509"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/berth/berth/internal/option"
)

// security reads the options of TLS and SASL. As in Dapr, every authType but "none" uses TLS unless disableTls is set.
func security(options *option.Reader) (opts []kgo.Opt) {
	authType, secure := readAuthType(options), readTLS(options)
	plaintext := options.Bool("disableTls")
	switch authType {
	case "none":
		return nil
	case "password":
		opts = append(opts, kgo.SASL(password(options)))
	case "oidc", "oidc_private_key_jwt":
		opts = append(opts, kgo.SASL(oidc(options, authType != "oidc")))
	case "certificate":
		require(options, "caCert")
	case "mtls":
		if require(options, "clientCert", "clientKey"); plaintext {
			options.Refuse("disableTls", "cannot be set with authType mtls")
		}
	case "awsiam":
		options.Refuse("authType", "cannot be awsiam, which Berth does not have; Amazon MSK also takes password and mtls")
	default:
		options.Refuse("authType", "must be one of none, password, certificate, mtls, oidc, oidc_private_key_jwt")
	}
	if !plaintext {
		opts = append(opts, kgo.DialTLSConfig(secure))
	}
	return opts
}

// readAuthType falls back on the older option authRequired.
func readAuthType(options *option.Reader) string {
	switch authType := strings.ToLower(options.String("authType")); {
	case authType != "" || options.String("authRequired") == "":
		return authType
	case !options.Bool("authRequired"):
		return "none"
	case options.Raw("saslPassword") != "":
		return "password"
	}
	return "mtls"
}

func require(options *option.Reader, names ...string) {
	for _, name := range names {
		if options.Raw(name) == "" {
			options.Refuse(name, "must be set for this authType")
		}
	}
}

func readTLS(options *option.Reader) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12, InsecureSkipVerify: options.Bool("skipVerify")}
	if authority := options.String("caCert"); authority != "" {
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM([]byte(authority)) {
			options.Refuse("caCert", "must hold a certificate in PEM")
		}
	}
	if certificate, key := options.String("clientCert"), options.String("clientKey"); certificate != "" && key != "" {
		pair, err := tls.X509KeyPair([]byte(certificate), []byte(key))
		if err != nil {
			options.Refuse("clientCert", "and clientKey must hold a certificate and its key in PEM")
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config
}

func password(options *option.Reader) sasl.Mechanism {
	require(options, "saslUsername", "saslPassword")
	user, secret := options.String("saslUsername"), options.Raw("saslPassword")
	inClear, salted := plain.Auth{User: user, Pass: secret}.AsMechanism(), scram.Auth{User: user, Pass: secret}
	// Dapr takes any other word for PLAIN, and so sends the password itself after a misspelling.
	return choose(options, "saslMechanism", "plain", map[string]sasl.Mechanism{
		"plain": inClear, "plaintext": inClear,
		"sha-256": salted.AsSha256Mechanism(), "scram-sha-256": salted.AsSha256Mechanism(),
		"sha-512": salted.AsSha512Mechanism(), "scram-sha-512": salted.AsSha512Mechanism(),
	})
}
