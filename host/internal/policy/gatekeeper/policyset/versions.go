package policyset

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/berth/berth/abi"
)

const defaultVersion = "default"

// ErrNotLoaded is wrapped by the error for a request whose version or scope no policy can have.
var ErrNotLoaded = errors.New("the policies that the request asks for are not loaded")

// reachesOwnForms reports whether the policies that are not Cerbos's may allow an
// access. They have one version for each kind, and no scopes. They may always deny.
func (s *Set) reachesOwnForms(ctx context.Context, access *abi.Access) (bool, error) {
	if access.PrincipalVersion == "" && access.ResourceVersion == "" && access.PrincipalScope == "" && access.ResourceScope == "" {
		return true, nil
	}
	loaded, err := s.versionOf(ctx, access)
	switch {
	case err != nil:
		return false, err
	case access.PrincipalScope != "" || access.ResourceScope != "":
		err = fmt.Errorf("%w: only Cerbos's policies have a scope", ErrNotLoaded)
	case cmp.Or(access.ResourceVersion, loaded) != loaded || !slices.Contains([]string{"", defaultVersion, loaded}, access.PrincipalVersion):
		err = fmt.Errorf("%w: the only policyVersion for %.64q is %q", ErrNotLoaded, access.Kind, loaded)
	default:
		return true, nil
	}
	if slices.ContainsFunc(s.parts, func(p part) bool { return p.cerbos() != nil }) {
		return false, nil // those answer, and Cerbos denies a version that it lacks
	}
	return false, err
}

// versionOf returns the label of the kind's resource policy.
func (s *Set) versionOf(ctx context.Context, access *abi.Access) (version string, err error) {
	for _, p := range s.parts {
		if m, isOurs := p.decider.(*compiled); isOurs && version == "" && err == nil {
			err = m.eval(ctx, versionEntrypoint, access, func(value []byte) error { return json.Unmarshal(value, &version) })
		}
	}
	return cmp.Or(version, defaultVersion), err
}
