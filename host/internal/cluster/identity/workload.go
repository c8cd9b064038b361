package identity

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spiffe/go-spiffe/v2/workloadapi"
)

// firstUpdateWait is how long a starting host waits for the Workload API.
const firstUpdateWait = 30 * time.Second

// workload holds what a SPIFFE Workload API last sent.
type workload struct {
	logger  *slog.Logger
	current atomic.Pointer[update]
	problem atomic.Pointer[error]
	arrived func()
	stop    func()
}

type update struct {
	certificates map[Name]*tls.Certificate
	trust        *Trust
}

// OpenWorkloadAPI returns once the API at an address such as unix:///run/spire/agent.sock has answered.
func OpenWorkloadAPI(ctx context.Context, address string, logger *slog.Logger) (Source, error) {
	client, err := workloadapi.New(ctx, workloadapi.WithAddr(address))
	if err != nil {
		return nil, fmt.Errorf("the Workload API at %s: %w", address, err)
	}
	wait, arrived := context.WithTimeout(ctx, firstUpdateWait)
	defer arrived()
	w := &workload{logger: logger, arrived: arrived}
	open, cancel := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	watching.Go(func() {
		_ = client.WatchX509Context(open, w) // it has told OnX509ContextWatchError
		arrived()
	})
	w.stop = func() {
		w.problem.Store(&context.Canceled) // so that the end of the watch is not logged
		cancel()
		watching.Wait()
		client.Close()
	}
	if <-wait.Done(); w.current.Load() == nil {
		err := *cmp.Or(w.problem.Load(), new(wait.Err()))
		w.Close()
		return nil, fmt.Errorf("the Workload API at %s gave no certificates: %w", address, err)
	}
	return w, nil
}

// OnX509ContextUpdate implements workloadapi.X509ContextWatcher.
func (w *workload) OnX509ContextUpdate(sent *workloadapi.X509Context) {
	next := &update{certificates: map[Name]*tls.Certificate{}, trust: &Trust{bundles: sent.Bundles}}
	for _, bundle := range sent.Bundles.Bundles() {
		next.trust.Roots = append(next.trust.Roots, fingerprints(bundle.X509Authorities())...)
	}
	for _, svid := range sent.SVIDs {
		name, err := nameOf(svid.ID)
		if err != nil {
			continue // the workload may have other uses for it
		}
		certificate := &tls.Certificate{PrivateKey: svid.PrivateKey, Leaf: svid.Certificates[0]}
		for _, link := range svid.Certificates {
			certificate.Certificate = append(certificate.Certificate, link.Raw)
		}
		next.certificates[name] = certificate
	}
	w.current.Store(next)
	w.problem.Store(nil)
	w.arrived()
}

// OnX509ContextWatchError implements workloadapi.X509ContextWatcher.
func (w *workload) OnX509ContextWatchError(err error) {
	if w.problem.Swap(&err) == nil {
		w.logger.Warn("the Workload API is not sending certificates, and will be asked again", "error", err)
	}
}

func (w *workload) Trust() *Trust { return w.current.Load().trust }
func (w *workload) Close()        { w.stop() }

func (w *workload) Certificate(name Name) (*tls.Certificate, error) {
	if certificate := w.current.Load().certificates[name]; certificate != nil {
		return certificate, nil
	}
	return nil, fmt.Errorf("the Workload API has no certificate for %s; register that ID, or set the app's accessControl.trustDomain", name)
}
