package scope

import "github.com/berth/berth/components"

// System is the backend for the host's own records: the data directory, or a
// cluster's store. A sidecar may never need one, so it is opened on first use.
type System interface {
	// Backend opens the backend if it is not open yet.
	Backend() (components.Backend, error)
	// Opened returns the backend if it is open, and otherwise nil. A backend
	// that holds anything is opened when the host starts.
	Opened() components.Backend
}
