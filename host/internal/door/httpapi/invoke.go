package httpapi

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/invoke"
	"github.com/berth/berth/host/internal/wire/fault"
)

// invokeByPath serves /v1.0/invoke/TARGET/method/PATH, given what follows "invoke/".
func (s *server) invokeByPath(w http.ResponseWriter, r *http.Request, rest string) error {
	target, path, ok := strings.Cut(rest, "/method/")
	if !ok {
		if target, ok = strings.CutSuffix(rest, "/method"); !ok {
			return s.invokeByHeader(w, r)
		}
	}
	target, err := url.PathUnescape(target)
	if err != nil {
		return fault.Malformed.Wrap(err)
	}
	return s.invoke(w, r, target, "/"+path)
}

// headerTarget returns the app that a request's headers name, if any.
func headerTarget(r *http.Request) (target string, inAuthorization bool) {
	if target := first(r.Header, "Dapr-App-Id"); target != "" {
		return target, false
	}
	if user, password, ok := r.BasicAuth(); ok && strings.EqualFold(user, "dapr-app-id") {
		return password, true
	}
	return "", false
}

func (s *server) invokeByHeader(w http.ResponseWriter, r *http.Request) error {
	target, inAuthorization := headerTarget(r)
	switch {
	case target == "" && strings.HasPrefix(r.URL.Path, "/berth/v1/"):
		return invoke.ErrNoTarget.Errorf("this is an app's API port; routes under /berth/v1/ are on the admin port")
	case target == "":
		return invoke.ErrNoTarget.Errorf("failed getting app id either from the URL path or the header dapr-app-id, and the API has no route %s %.200s", r.Method, r.URL.EscapedPath())
	case inAuthorization:
		delete(r.Header, "Authorization")
	}
	return s.invoke(w, r, target, r.URL.EscapedPath())
}

func (s *server) invoke(w http.ResponseWriter, r *http.Request, target, path string) error {
	if err := s.checkAllowed("v1.0", "invoke"); err != nil {
		return err
	}
	body, err := app.ReadBody(w, r)
	if err != nil {
		return err
	}
	defer body.Close()
	upgrade := app.AsksForWebSocket(r)
	app.StripHopByHop(r.Header)
	if target != s.Caller.AppID {
		addForwarded(r)
	}
	request := &app.Request{Method: r.Method, Path: path, Query: r.URL.RawQuery, Header: r.Header, Body: body, Tenant: app.NamedTenant(r.URL.RawQuery, r.Header)}
	if upgrade {
		return app.ServeWebSocket(r.Context(), w, request, func(ctx context.Context, request *app.Request) (*app.Response, error) {
			return s.Invoke.Invoke(ctx, s.Caller, target, request)
		})
	}
	response, err := s.Invoke.Invoke(r.Context(), s.Caller, target, request)
	if err != nil {
		return err
	}
	response.Write(w)
	return nil
}

func addForwarded(r *http.Request) {
	client, _, err := net.SplitHostPort(r.RemoteAddr)
	if err != nil {
		client = "unknown" // a Unix socket
	}
	node := client
	if strings.Contains(client, ":") {
		node = `"[` + client + `]"`
	}
	header := r.Header
	header["X-Forwarded-For"] = append(header["X-Forwarded-For"], client)
	header["Forwarded"] = append(header["Forwarded"], "for="+node+`;host="`+r.Host+`"`)
	if header["X-Forwarded-Host"] == nil {
		header["X-Forwarded-Host"] = []string{r.Host}
	}
}
