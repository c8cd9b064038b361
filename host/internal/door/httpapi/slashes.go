package httpapi

import (
	"net/http"
	"net/url"
	"strings"
)

// TrimSlashes drops the stray slashes before, within and after a route, as Dapr does. They come of
// joining a base URL to a path. Those in a key, a topic or a secret's name are part of it. What follows
// an invocation's "method/" is the app's own, and so is the whole path of an invocation by header.
func TrimSlashes(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.URL.Path, "//") || strings.HasSuffix(r.URL.Path, "/") {
			trimSlashes(r)
		}
		next.ServeHTTP(w, r)
	})
}

func trimSlashes(r *http.Request) {
	path, rest := takeSegments("", r.URL.EscapedPath(), 2)
	if path == "/v1.0/invoke" {
		path += trimInvocation(rest)
	} else if target, _ := headerTarget(r); target == "" && strings.HasPrefix(path, "/v1.0") {
		path = trimRoute(r.Method, path, strings.TrimRight(rest, "/"))
	} else {
		return
	}
	r.URL.Path, _ = url.PathUnescape(path) // the server has checked it
	if r.URL.RawPath != "" {
		r.URL.RawPath = path
	}
}

// takeSegments moves up to count segments from the start of rest to the end of path, each with one slash.
func takeSegments(path, rest string, count int) (_, _ string) {
	for ; count > 0; count-- {
		segment, _, _ := strings.Cut(strings.TrimLeft(rest, "/"), "/")
		if segment == "" {
			break
		}
		path, rest = path+"/"+segment, strings.TrimLeft(rest, "/")[len(segment):]
	}
	return path, rest
}

func trimRoute(method, head, rest string) string {
	whole, _ := takeSegments(head, rest, len(rest))
	path, name := takeSegments(head, rest, 1)
	switch api := head[strings.LastIndexByte(head, '/')+1:]; {
	case api == "publish" && path == head+"/bulk":
		path, name = takeSegments(path, name, 1)
	case api == "publish":
	case api == "state" && (method == http.MethodGet || method == http.MethodDelete):
	case api == "secrets" && whole != path+"/bulk":
	default: // the route ends in no name that may hold slashes
		return whole
	}
	return path + name
}

// trimInvocation leaves alone the slashes in a target, which may be a URL.
func trimInvocation(rest string) string {
	target, path, found := strings.Cut(rest, "/method/")
	if !found {
		return "/" + strings.TrimLeft(rest, "/")
	}
	return "/" + strings.Trim(target, "/") + "/method/" + strings.TrimLeft(path, "/")
}
