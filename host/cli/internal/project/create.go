package project

import (
	"bytes"
	"embed"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/berth/berth"
)

// A template's APP_NAME, in its text or its path, becomes the project's name.
// The ending .tmpl hides a file from this repository's own tools.
//
//go:embed templates
var templates embed.FS

// validName suits an app id, a Go module and a Rust crate alike.
var validName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,63}$`)

// Create writes a new project, with its own copy of the SDK, into a folder that is empty or absent.
func Create(dir string, language Language) (Project, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return Project{}, err
	}
	p := Project{dir, language}
	if !validName.MatchString(p.ID()) {
		return p, fmt.Errorf("%q cannot name a project: start with a letter, and use up to 64 letters, digits, dashes and underscores", p.ID())
	}
	if entries, _ := os.ReadDir(dir); len(entries) > 0 { // any other trouble shows when writing
		return p, fmt.Errorf("%s is not empty; choose another name", dir)
	}

	files := map[string][]byte{".gitignore": []byte("*.wasm\n" + language.ignored)}
	if !p.IsPolicy() {
		files[FileName] = []byte(strings.ReplaceAll(newFile, "APP_NAME", p.ID()))
	}
	add := func(name string, content []byte) {
		name = strings.ReplaceAll(strings.TrimSuffix(name, ".tmpl"), "APP_NAME", p.ID())
		files[name] = bytes.ReplaceAll(content, []byte("APP_NAME"), []byte(p.ID()))
	}
	if err = collect(templates, "templates/"+language.Name, add); err == nil && language.sharedTemplate != "" {
		err = collect(templates, "templates/"+language.sharedTemplate, add)
	}
	if err != nil {
		return p, err
	}
	if err := language.addSDK(files); err != nil {
		return p, err
	}
	for name, content := range files {
		name = filepath.Join(dir, filepath.FromSlash(name))
		if err := os.MkdirAll(filepath.Dir(name), 0o777); err != nil {
			return p, err
		}
		if err := os.WriteFile(name, content, 0o666); err != nil {
			return p, err
		}
	}
	return p, nil
}

func (l Language) addSDK(files map[string][]byte) (err error) {
	for from, to := range l.sdk {
		if files["sdk/LICENSE"], err = berth.SDKs.ReadFile("LICENSE"); err != nil {
			return err
		}
		err = collect(berth.SDKs, from, func(name string, content []byte) {
			if !strings.HasSuffix(name, "_test.go") {
				files[path.Join(to, name)] = content
			}
		})
		if err != nil {
			return err
		}
	}
	if l.Name == "go" {
		files["sdk/go.mod"] = []byte("module github.com/berth/berth\n\ngo 1.26\n")
	}
	return nil
}

// collect passes on each file under a folder, by its path from there.
func collect(from fs.FS, root string, take func(name string, content []byte)) error {
	return fs.WalkDir(from, root, func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(from, name)
		take(strings.TrimPrefix(name, root+"/"), content)
		return err
	})
}
