package httpapi

import (
	"net/http"
	"strings"
	"time"
	"unicode"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/lock"
	"github.com/berth/berth/host/internal/wire/fault"
)

func init() {
	register(
		route{"lock", alpha, "POST", "/lock/{store}", (*server).lock},
		route{"lock", alpha, "POST", "/lock/{store}/renew", (*server).renewLock},
		route{"unlock", alpha, "POST", "/unlock/{store}", (*server).unlock},
	)
}

// readLock reads a body that Dapr takes as protobuf JSON, where each field has two spellings.
func (s *server) readLock(r *http.Request) (request lock.Request, err error) {
	var fields looseMap
	if err := s.readJSON(r, &fields); err != nil {
		return request, err
	}
	seconds := func(name, other string) time.Duration {
		text := fields[name] + fields[other]
		duration, parseErr := time.ParseDuration(text + "s")
		// With a unit of its own, "5m" would be read as 5ms.
		if text != "" && (parseErr != nil || strings.ContainsFunc(text, unicode.IsLetter)) {
			err = fault.Malformed.Errorf("%s must be a number of seconds", name)
		}
		return duration
	}
	request = lock.Request{
		Store:    param(r, "store"),
		Resource: fields["resourceId"] + fields["resource_id"],
		Owner:    fields["lockOwner"] + fields["lock_owner"],
		Lease:    seconds("expiryInSeconds", "expiry_in_seconds"),
		Wait:     seconds("waitInSeconds", "wait_in_seconds"),
	}
	return request, err
}

func (s *server) lock(w http.ResponseWriter, r *http.Request) error {
	request, err := s.readLock(r)
	if err != nil {
		return err
	}
	token, ok, err := lock.Acquire(r.Context(), s.Caller, request)
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, struct {
		Success bool   `json:"success"`
		Token   uint64 `json:"fencingToken,omitempty"`
	}{ok, token})
}

type lockStatus struct {
	Status components.LockStatus `json:"status"`
}

func (s *server) renewLock(w http.ResponseWriter, r *http.Request) error {
	request, err := s.readLock(r)
	if err != nil {
		return err
	}
	status, err := lock.Renew(r.Context(), s.Caller, request)
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, lockStatus{status})
}

func (s *server) unlock(w http.ResponseWriter, r *http.Request) error {
	request, err := s.readLock(r)
	if err != nil {
		return err
	}
	status, err := lock.Release(r.Context(), s.Caller, request)
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, lockStatus{status})
}
