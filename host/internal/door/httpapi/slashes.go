package httpapi

import (
	"net/http"
	"net/url"
	"strings"
)

// TrimSlashes drops the stray slashes before and after a route, as Dapr does. They
// come of joining a base URL to a path. What follows an invocation's "method" is
// the app's own, and so is the whole path of an invocation by header.
func TrimSlashes(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "//") || strings.HasSuffix(r.URL.Path, "/") {
			trimSlashes(r)
		}
		next.ServeHTTP(w, r)
	})
}

func trimSlashes(r *http.Request) {
	path := "/" + strings.TrimLeft(r.URL.EscapedPath(), "/")
	if !strings.HasPrefix(path, "/v1.0/invoke/") {
		if target, _ := headerTarget(r); target != "" || !strings.HasPrefix(path, "/v1.0") {
			return
		}
		path = strings.TrimRight(path, "/")
	}
	r.URL.Path, _ = url.PathUnescape(path) // the server has checked it
	if r.URL.RawPath != "" {
		r.URL.RawPath = path
	}
}
