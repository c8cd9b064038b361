package admin

import (
	"cmp"
	"crypto/rand"
	"io"
	"net/http"
	"os"
	"sync"
	"sync/atomic"

	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Attachment is an app that runs for as long as someone holds on to it.
type Attachment interface {
	Ports() appspec.Ports
	Instance() Instance
	// RequestStop closes Stopped, as the app's own call to shut down does.
	RequestStop()
	// Stopped is closed when the app's sidecar has been asked to shut down.
	Stopped() <-chan struct{}
	// Quiesce ends deliveries to the app, and leaves its API up while it stops.
	Quiesce()
	Detach()
}

// AttachRequest is the body of POST /attachments.
type AttachRequest struct {
	appspec.Spec
	// Gatekeeper is what the app counts on. A host that has other paths refuses it.
	Gatekeeper GatekeeperPaths
}

// GatekeeperPaths are a host's --policies and --audit-log, as absolute paths. Either may be empty.
type GatekeeperPaths struct{ Policies, AuditLog string }

func (s *server) checkGatekeeper(wanted GatekeeperPaths) error {
	sidecar, _, err := s.host.Sidecar(Self)
	if err != nil {
		return err
	}
	return cmp.Or(
		checkHostPath("--policies", wanted.Policies, sidecar.Gatekeeper.Folder),
		checkHostPath("--audit-log", wanted.AuditLog, sidecar.Gatekeeper.AuditLog))
}

func checkHostPath(flag, wanted, own string) error {
	if wanted == "" || wanted == own || sameFile(wanted, own) {
		return nil
	}
	return fault.Malformed.Errorf("%s applies to a whole host, and the one that is running has %s; stop it, or choose another --data-dir",
		flag, cmp.Or(own, "none"))
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}

// AttachEvent is a line in the answer to POST /attachments. The app stays until
// that request or the attachment ends, so one whose runner is killed leaves too.
type AttachEvent struct {
	// The first line has these.
	ID    string         `json:"id,omitempty"`
	Ports *appspec.Ports `json:"ports,omitempty"`

	Log  *telemetry.LogLine `json:"log,omitempty"`
	Stop bool               `json:"stop,omitempty"`
}

type attachments struct {
	byID sync.Map // to *attached
}

type attached struct {
	Attachment
	launch atomic.Pointer[Launch]
}

func (a *attachments) find(r *http.Request) (*attached, error) {
	found, ok := a.byID.Load(r.PathValue("id"))
	if !ok {
		return nil, fault.NotFound.Errorf("the app has already left")
	}
	return found.(*attached), nil
}

func init() {
	routes["POST /attachments"] = (*server).attach
	routes["POST /attachments/{id}/quiesce"] = func(s *server, w http.ResponseWriter, r *http.Request) error {
		attachment, err := s.attachments.find(r)
		if err == nil {
			attachment.Quiesce()
		}
		return answer(w, struct{}{}, err)
	}
	routes["DELETE /attachments/{id}"] = (*server).detach
}

// Detached answers the end of an attachment.
type Detached struct {
	HostStops bool `json:"hostStops"`
}

func (s *server) detach(w http.ResponseWriter, r *http.Request) error {
	attachment, err := s.attachments.find(r)
	if err != nil {
		return err
	}
	attachment.Detach()
	select {
	case <-s.host.Stopping():
		return answer(w, Detached{HostStops: true}, nil)
	default:
		return answer(w, Detached{}, nil)
	}
}

func (s *server) attach(w http.ResponseWriter, r *http.Request) error {
	var request AttachRequest
	if err := readJSON(w, r, &request); err != nil {
		return err
	}
	// The server watches for the client to leave only once the body has ended.
	_, _ = io.Copy(io.Discard, r.Body)
	if err := s.checkGatekeeper(request.Gatekeeper); err != nil {
		return err
	}

	_, logs := s.host.Logs().Follow(r.Context(), request.ID)
	attachment, err := s.host.Attach(r.Context(), request.Spec)
	if err != nil {
		return fault.Malformed.Wrap(err)
	}
	defer attachment.Detach()
	id, ports := rand.Text(), attachment.Ports()
	s.attachments.byID.Store(id, &attached{Attachment: attachment})
	defer s.attachments.byID.Delete(id)

	send := stream[AttachEvent](w)
	send(AttachEvent{ID: id, Ports: &ports})
	for stopped := attachment.Stopped(); ; {
		select {
		case line, open := <-logs:
			if !open {
				return nil
			}
			send(AttachEvent{Log: &line})
		case <-stopped:
			stopped = nil
			send(AttachEvent{Stop: true})
		}
	}
}
