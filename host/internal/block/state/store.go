package state

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Limits on what a caller may send.
const (
	MaxKeySize = 4096
	MaxBatch   = 10_000
)

// Separator joins the parts of a stored key, so no part may hold it.
const Separator = "||"

var (
	errNotConfigured = fault.Kind{Code: "ERR_STATE_STORE_NOT_CONFIGURED", HTTP: http.StatusInternalServerError, GRPC: codes.FailedPrecondition}
	errNoStore       = fault.Kind{Code: "ERR_STATE_STORE_NOT_FOUND", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
	errGet           = fault.Kind{Code: "ERR_STATE_GET", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errBulkGet       = fault.Kind{Code: "ERR_STATE_BULK_GET", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errSave          = fault.Kind{Code: "ERR_STATE_SAVE", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errDelete        = fault.Kind{Code: "ERR_STATE_DELETE", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errTransaction   = fault.Kind{Code: "ERR_STATE_TRANSACTION", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errNoTransaction = fault.Kind{Code: "ERR_STATE_STORE_NOT_SUPPORTED", HTTP: http.StatusInternalServerError, GRPC: codes.Unimplemented}
	errTooMany       = fault.Kind{Code: "ERR_STATE_STORE_TOO_MANY_TRANSACTIONS", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
	// ErrOperation is for a transaction's operation that is neither upsert nor delete.
	ErrOperation = fault.Kind{Code: "ERR_NOT_SUPPORTED_STATE_OPERATION", HTTP: http.StatusBadRequest, GRPC: codes.Unimplemented}
)

// Store is a state store as one app sees it.
type Store struct {
	*scope.Component
	impl   components.StateStore
	prefix string
	outbox *outbox // nil unless the store's options ask for one
	// Every value passes through encryption, by op on the way in and reveal on the way out.
	encryption *encryption
}

// Bind reads the options that are the host's to apply, whatever the store's type.
func Bind(component *scope.Component) (scope.Resource, error) {
	prefix, err := KeyPrefix(component)
	if err != nil {
		return nil, err
	}
	outbox, err := parseOutbox(component.Options)
	if err != nil {
		return nil, err
	}
	encryption, err := parseEncryption(component)
	if err != nil {
		return nil, err
	}
	return &Store{Component: component, impl: component.Impl.(components.StateStore), prefix: prefix, outbox: outbox, encryption: encryption}, nil
}

// KeyPrefix returns what Dapr's keyPrefix option puts before an app's keys.
func KeyPrefix(component *scope.Component) (string, error) {
	owner := component.Owner
	switch choice := strings.ToLower(component.Options.Get("keyPrefix")); {
	case choice == "", choice == "appid":
		return owner.AppID + Separator, nil
	case choice == "none":
		return "", nil
	case choice == "name":
		return component.Name + Separator, nil
	case choice == "namespace" && !owner.Namespaced:
		return owner.AppID + Separator, nil
	case choice == "namespace":
		return owner.Namespace + "." + owner.AppID + Separator, nil
	case strings.Contains(choice, Separator):
		return "", fmt.Errorf("option keyPrefix must not contain %s", Separator)
	default:
		return choice + Separator, nil
	}
}

// Find returns the caller's store of that name.
func Find(caller *scope.Scope, name string) (*Store, error) {
	if store, ok := scope.Lookup[*Store](caller, name); ok {
		return store, nil
	}
	if len(scope.All[*Store](caller)) == 0 {
		return nil, fault.With(errNotConfigured.Errorf("state store %s is not configured", name), fault.Reason("DAPR_STATE_NOT_CONFIGURED", nil))
	}
	return nil, fault.With(errNoStore.Errorf("state store %s is not found", name), fault.Reason("DAPR_STATE_NOT_FOUND", nil))
}

// FindTransactional is Find for a store that must have transactions.
func FindTransactional(caller *scope.Scope, name string) (*Store, error) {
	store, err := Find(caller, name)
	if err != nil {
		return nil, err
	}
	if own, says := store.impl.(components.Featured); says && !slices.Contains(own.Features(), "TRANSACTIONAL") {
		return nil, store.withoutTransactions(errNoTransaction.Errorf("state store %s doesn't support transactions", name))
	}
	return store, nil
}

func (s *Store) withoutTransactions(err error) error {
	stores := &errdetails.Help_Link{
		Url:         "https://docs.dapr.io/reference/components-reference/supported-state-stores/",
		Description: "Check the list of state stores and the features they support",
	}
	return fault.With(err, &errdetails.Help{Links: []*errdetails.Help_Link{stores}}, s.resource(), fault.Reason("DAPR_STATE_TRANSACTIONS_NOT_SUPPORTED", nil))
}

func (s *Store) resource() *errdetails.ResourceInfo {
	return &errdetails.ResourceInfo{ResourceType: "state", ResourceName: s.Name}
}

func (s *Store) checkTransaction(operations int) error {
	bounded, ok := s.impl.(components.BoundedStore)
	if !ok || bounded.MaxOperations() == 0 || operations <= bounded.MaxOperations() {
		return nil
	}
	limit := bounded.MaxOperations()
	return fault.With(
		errTooMany.Errorf("the transaction contains %d operations, which is more than what the state store supports: %d", operations, limit), s.resource(),
		fault.Reason("DAPR_STATE_TOO_MANY_TRANSACTIONS", map[string]string{"currentOpsTransaction": strconv.Itoa(operations), "maxOpsPerTransaction": strconv.Itoa(limit)}))
}

// storedKey checks an app's key and returns it as the store holds it.
func (s *Store) storedKey(key string) (string, error) {
	switch {
	case key == "":
		return "", fault.Malformed.Errorf(`"key" is a required field`)
	case len(key) > MaxKeySize:
		return "", fault.Malformed.Errorf("a key of %d bytes is over the limit of %d", len(key), MaxKeySize)
	case strings.Contains(key, Separator):
		err := fault.Malformed.Errorf("input key/keyPrefix '%s' can't contain '%s'", key, Separator)
		violation := &errdetails.BadRequest{FieldViolations: []*errdetails.BadRequest_FieldViolation{{Field: key, Description: err.Error()}}}
		return "", fault.With(err, violation, s.resource(), fault.Reason("DAPR_STATE_ILLEGAL_KEY", nil))
	}
	return s.prefix + key, nil
}

// writeFailure keeps a write's error code, with the statuses that Dapr gives the cause.
func writeFailure(kind fault.Kind, err error) fault.Kind {
	switch {
	case errors.Is(err, components.ErrConflict):
		kind.HTTP, kind.GRPC = http.StatusConflict, codes.Aborted
	case errors.Is(err, components.ErrInvalidETag):
		kind.HTTP, kind.GRPC = http.StatusBadRequest, codes.InvalidArgument
	case errors.Is(err, components.ErrFull):
		kind.HTTP, kind.GRPC = http.StatusInsufficientStorage, codes.ResourceExhausted
	}
	return kind
}
