// Package site is an app's static files. They travel and are stored as one zip archive.
package site

import (
	"archive/zip"
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"io/fs"
	"mime"
	"os"
	"path"
	"strings"
)

// Limits on an app's files, before compression.
const (
	MaxSize  = 32 << 20
	MaxFiles = 10_000
	// MaxArchive leaves room for the names of files that do not compress.
	MaxArchive = MaxSize + 8<<20
)

var errTooLarge = fmt.Errorf("static files are limited to %d files and %d MiB in all", MaxFiles, MaxSize>>20)

// Site holds files by their paths, which have no leading slash.
type Site struct {
	Files map[string]File
	Size  int
}

// File is ready to be served. Its Content must not be changed.
type File struct {
	Content           []byte
	ContentType, ETag string
}

// Pack returns the archive of a folder, which is the same for the same files. It leaves out what is
// hidden, but for .well-known, and refuses a link that leads out of the folder.
func Pack(dir string) ([]byte, error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	var archive bytes.Buffer
	out, files, size := zip.NewWriter(&archive), 0, int64(0)
	err = fs.WalkDir(root.FS(), ".", func(name string, entry fs.DirEntry, err error) error {
		hidden := name != "." && name != ".well-known" && strings.HasPrefix(path.Base(name), ".")
		switch {
		case err == nil && hidden && entry.IsDir():
			return fs.SkipDir
		case err != nil || hidden || entry.IsDir():
			return err
		}
		info, err := root.Stat(name)
		if err != nil {
			return err
		}
		if !info.Mode().IsRegular() {
			return fmt.Errorf("%s is neither a file nor a link to one", name)
		}
		if files, size = files+1, size+info.Size(); files > MaxFiles || size > MaxSize {
			return errTooLarge
		}
		content, err := root.ReadFile(name)
		if err != nil {
			return err
		}
		file, err := out.Create(name)
		if err == nil {
			_, err = file.Write(content)
		}
		return err
	})
	if err = cmp.Or(err, out.Close()); err != nil {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}
	return archive.Bytes(), nil
}

// Unpack reads an archive into memory.
func Unpack(archive []byte) (*Site, error) {
	in, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return nil, fmt.Errorf("the static files are not a zip archive: %w", err)
	}
	s := &Site{Files: map[string]File{}}
	for i, entry := range in.File {
		switch {
		case i >= MaxFiles || entry.UncompressedSize64 > uint64(MaxSize-s.Size):
			return nil, errTooLarge
		case entry.Mode().IsDir():
			continue
		case !fs.ValidPath(entry.Name) || !entry.Mode().IsRegular():
			return nil, fmt.Errorf("static file %.200q must be a plain file with a relative path", entry.Name)
		}
		content, err := read(entry)
		if err != nil {
			return nil, fmt.Errorf("static file %.200q: %w", entry.Name, err)
		}
		sum := sha256.Sum256(content)
		s.Files[entry.Name] = File{content, contentType(entry.Name), `"` + base64.RawURLEncoding.EncodeToString(sum[:18]) + `"`}
		s.Size += len(content)
	}
	return s, nil
}

// read relies on package zip, which fails a file that is longer than it says.
func read(entry *zip.File) ([]byte, error) {
	file, err := entry.Open()
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(file)
}

// webTypes are the same on every host. Package mime goes by the machine's own tables.
var webTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".txt": "text/plain; charset=utf-8",
	".js": "text/javascript; charset=utf-8", ".mjs": "text/javascript; charset=utf-8",
	".json": "application/json", ".map": "application/json", ".webmanifest": "application/manifest+json", ".wasm": "application/wasm",
	".svg": "image/svg+xml", ".ico": "image/x-icon", ".woff": "font/woff", ".woff2": "font/woff2", ".ttf": "font/ttf", ".otf": "font/otf",
}

func contentType(name string) string {
	extension := strings.ToLower(path.Ext(name))
	return cmp.Or(webTypes[extension], mime.TypeByExtension(extension), "application/octet-stream")
}
