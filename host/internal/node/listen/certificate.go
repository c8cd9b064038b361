package listen

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/berth/berth/internal/filewatch"
	"github.com/berth/berth/internal/textfile"
)

// ReloadingTLS serves the certificate in two PEM files, and follows them until stop
// is called. While they cannot be used, or do not match, the last good one stays.
func ReloadingTLS(certFile, keyFile string, logger *slog.Logger) (config *tls.Config, stop func(), err error) {
	var current atomic.Pointer[tls.Certificate]
	load := func() error {
		certificate, err := readCertificate(certFile, keyFile)
		if err != nil {
			return fmt.Errorf("the certificate in %s and %s: %w", certFile, keyFile, err)
		}
		current.Store(&certificate)
		return nil
	}
	stop = filewatch.Watch(context.Background(), func() []string { return []string{certFile, keyFile} }, func() {
		if err := load(); err != nil {
			logger.Error("the certificate was not reloaded, and the last good one stays", "error", err)
			return
		}
		logger.Info("certificate reloaded", "file", certFile)
	})
	if err := load(); err != nil {
		stop()
		return nil, nil, err
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return current.Load(), nil },
	}, stop, nil
}

func readCertificate(certFile, keyFile string) (tls.Certificate, error) {
	chain, err := textfile.Read(certFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := textfile.Read(keyFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(chain, key)
}
