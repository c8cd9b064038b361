package invoke

import (
	"net/http"
	"net/url"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/wire/fault"
)

var errDenied = fault.Kind{Code: "ERR_DIRECT_INVOKE", HTTP: http.StatusForbidden, GRPC: codes.PermissionDenied}

// checkAccess applies the callee's accessControl to a sanitized request. As in Dapr, an app may always call itself.
func checkAccess(callee *app.Replica, request *app.Request) error {
	rules, caller := &callee.Scope.Current().AccessControl, request.Caller
	if caller == callee.Scope.Identity && request.TrustDomain == rules.TrustDomain {
		return nil
	}
	call := config.Invocation{
		AppID: caller.AppID, Namespace: caller.Namespace, TrustDomain: request.TrustDomain,
		Foreign: caller.Namespace != callee.Scope.Namespace,
	}
	if !callee.GRPC {
		call.Verb = request.Method
	}
	var err error
	if call.Path, err = url.PathUnescape(request.Path); err == nil && rules.Allows(call) {
		return nil
	}
	hint := ""
	if call.Foreign {
		hint = "; a call from another namespace needs a policy in the callee's accessControl"
	}
	return errDenied.Errorf("access control policy has denied access to id: spiffe://%s/ns/%s/%s operation: %s verb: %s%s",
		call.TrustDomain, call.Namespace, call.AppID, request.Path, request.Method, hint)
}
