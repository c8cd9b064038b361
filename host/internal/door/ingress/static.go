package ingress

import (
	"net/http"
	"net/url"
	"path"
	"strconv"
	"strings"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/expose"
	"github.com/berth/berth/host/internal/app/site"
)

const indexFile = "index.html"

// place is where a request points among an app's files. The zero place has none.
type place struct {
	files map[string]site.File
	// name is what follows the prefix: nothing, or a path with its leading slash.
	name string
}

// filesFor finds the app's files under each of its prefixes.
func (a *App) filesFor(request *app.Request, rule expose.Rule) (place, error) {
	if a.Site == nil || request.Method != http.MethodGet && request.Method != http.MethodHead {
		return place{}, nil
	}
	files, err := a.Site()
	if err != nil {
		return place{}, err
	}
	name, err := url.PathUnescape(strings.TrimPrefix(request.Path, rule.Prefix))
	return place{files.Files, name}, err
}

// isFolder reports whether the place is a folder with an index, named without its final slash.
func (p place) isFolder() bool {
	_, found := p.files[strings.TrimPrefix(p.name+"/"+indexFile, "/")]
	return found
}

// serve returns nil if there is no file at the place.
func (p place) serve(request *app.Request) *app.Response {
	name := p.name
	if strings.HasSuffix(name, "/") {
		name += indexFile
	}
	file, found := p.files[strings.TrimPrefix(name, "/")]
	if !found {
		return nil
	}
	// no-cache has a browser ask each time, so that it sees a deploy at once.
	header := http.Header{"Etag": {file.ETag}, "Cache-Control": {"no-cache"}}
	for known := range strings.SplitSeq(strings.Join(request.Header["If-None-Match"], ","), ",") {
		if known = strings.TrimPrefix(strings.TrimSpace(known), "W/"); known == file.ETag || known == "*" {
			return &app.Response{Status: http.StatusNotModified, Header: header}
		}
	}
	header.Set("Content-Type", file.ContentType)
	header.Set("Content-Length", strconv.Itoa(len(file.Content)))
	header.Set("X-Content-Type-Options", "nosniff")
	return &app.Response{Status: http.StatusOK, Header: header, Body: app.Body{Bytes: file.Content}}
}

// redirectToFolder adds the slash that a page's relative links need. Being relative, it cannot lead to another site.
func redirectToFolder(request *app.Request) *app.Response {
	location := "./" + path.Base(request.Path) + "/"
	if request.Query != "" {
		location += "?" + request.Query
	}
	return &app.Response{Status: http.StatusTemporaryRedirect, Header: http.Header{"Location": {location}}}
}
