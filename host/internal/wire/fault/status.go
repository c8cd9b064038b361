package fault

// StatusError is an app's reply that counts as a failure.
type StatusError struct {
	Status int // HTTP's, or a gRPC code
	Detail string
}

func (e *StatusError) Error() string { return e.Detail }
