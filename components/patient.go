package components

import "context"

type patientKey struct{}

// Patient marks reads that only look whether anything has changed. A [Backend] may hold them
// back for up to half a second, so that those of all of a host's apps go in one request.
func Patient(ctx context.Context) context.Context { return context.WithValue(ctx, patientKey{}, true) }

// IsPatient reports whether ctx comes from [Patient].
func IsPatient(ctx context.Context) bool { return ctx.Value(patientKey{}) != nil }
