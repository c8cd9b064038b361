package components

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
)

// Component is a [StateStore], [Broker], [LockStore], [SecretStore], [ConfigurationStore] or binding.
type Component = io.Closer

// Spec is what a component is opened from.
type Spec struct {
	Name string
	// Version is the component's, such as "v1", or empty.
	Version string
	Options Options
	// Dir is the base for relative paths in Options, and Env the environment,
	// as NAME=value, of the app that the component serves. One host serves apps
	// started elsewhere, so a component does not use the process's own.
	Dir string
	Env []string
	// AppID is that app's id, which names a consumer group that has no name of its own.
	// Only a binding is sure to have it: apps may share other components.
	AppID string
	// Logger takes what no caller is there to hear, such as a failed trim.
	// Nil discards it.
	Logger *slog.Logger
}

// Options are a component's settings, with secrets already filled in.
// They must not be logged.
type Options map[string]string

// Get returns the named option, or "". As in Dapr, names match in any letter case.
func (o Options) Get(name string) string {
	if value, ok := o[name]; ok {
		return value
	}
	for key, value := range o {
		if strings.EqualFold(key, name) {
			return value
		}
	}
	return ""
}

// Errors that callers tell apart with [errors.Is]. [FateOf] says what any error means for its operation.
var (
	// ErrConflict means that a condition did not hold. Nothing was written.
	ErrConflict = errors.New("the value changed since it was read")
	// ErrInvalidETag means that an ETag is not one this store could have issued.
	ErrInvalidETag = errors.New("the ETag is not valid for this store")
	// ErrDuplicate means that a batch's [Mark] was already set. Nothing was written.
	ErrDuplicate = errors.New("already committed")
	// ErrAcknowledged is the [ErrDuplicate] of a batch whose [Batch.Ends] was over already.
	ErrAcknowledged = fmt.Errorf("%w: the message has been acknowledged", ErrDuplicate)
	// ErrGroupRemoved means that a consumer's group is gone, and stays so until someone subscribes to it.
	ErrGroupRemoved = errors.New("the consumer's group has been removed")
	// ErrFull means that a disk or a topic is at its limit. Nothing was written.
	ErrFull = errors.New("no room left")
	// ErrUnsupported means that this component cannot do what was asked.
	ErrUnsupported = errors.New("not supported by this component")
)
