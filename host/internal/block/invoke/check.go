package invoke

import (
	"context"
	"strings"
	"unicode"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Check reports whether the caller may make a call, without making it. It returns a name for the call that is fit for logs.
func (s *Service) Check(ctx context.Context, caller *scope.Scope, target, method, path string) (name string, err error) {
	if path, err = CanonicalPath(path); err != nil {
		return "", err
	}
	to, err := resolve(caller, target)
	if err != nil {
		return "", err
	}
	if _, err := caller.Guard.Invoke(ctx, to.AppID, to.Namespace, method, path); err != nil {
		return "", err
	}
	if to.endpoint != nil {
		target = to.endpoint.BaseURL.Host
	}
	name = method + " " + target
	if len(name) > app.MaxName || strings.ContainsFunc(name, unicode.IsControl) {
		return "", fault.Malformed.Errorf("a method and a target are one line of at most %d bytes", app.MaxName)
	}
	return name, nil
}
