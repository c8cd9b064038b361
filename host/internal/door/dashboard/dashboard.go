// Package dashboard serves the pages that operate a host from a browser. They
// hold no data: their scripts call the admin API with the token, as the CLI does.
// The token is never a cookie, so no other site's request can carry it.
package dashboard

import (
	"embed"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
)

//go:embed files
var files embed.FS

const prefix = "/dashboard/"

// policy lets the pages load only their own files, call only this port, and never turn text into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// types are stated, since a machine's own table may be wrong about scripts.
var types = map[string]string{
	"html": "text/html; charset=utf-8", "css": "text/css; charset=utf-8", "js": "text/javascript; charset=utf-8", "svg": "image/svg+xml",
}

// Has reports whether a path is one of the dashboard's.
func Has(path string) bool { return path == "/" || strings.HasPrefix(path, prefix) }

// Serve answers a request for one of those paths.
func Serve(w http.ResponseWriter, r *http.Request) {
	if !isOwnName((&url.URL{Host: r.Host}).Hostname()) {
		http.Error(w, "the dashboard is served only by IP address, as localhost, or under this machine's name", http.StatusMisdirectedRequest)
		return
	}
	name := strings.TrimPrefix(r.URL.Path, prefix)
	if name == "/" {
		name = "index.html"
	}
	content, err := files.ReadFile("files/" + name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	_, extension, _ := strings.Cut(name, ".")
	for header, value := range map[string]string{
		"Content-Type": types[extension], "Content-Security-Policy": policy, "X-Content-Type-Options": "nosniff",
		"Cross-Origin-Opener-Policy": "same-origin", "Cross-Origin-Resource-Policy": "same-origin",
		"Referrer-Policy": "no-referrer", "Cache-Control": "no-cache",
	} {
		w.Header().Set(header, value)
	}
	_, _ = w.Write(content) // a client that has gone cannot be told
}

// isOwnName refuses a name that another site could have pointed at this machine,
// to make these pages part of its own origin.
func isOwnName(host string) bool {
	if _, err := netip.ParseAddr(host); err == nil || strings.EqualFold(host, "localhost") {
		return true
	}
	machine, err := os.Hostname()
	return err == nil && strings.EqualFold(host, machine)
}
