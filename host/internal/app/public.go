package app

import "github.com/berth/berth/abi"

// Headers that only the ingress sets.
const (
	// PublicHeader is on every request of the public.
	PublicHeader = "Berth-Public"
	// PrincipalHeader holds whom a verified token names, as JSON.
	PrincipalHeader = abi.PrincipalHeader
)
