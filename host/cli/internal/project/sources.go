package project

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// maxSources bounds the files that are watched, should the folder be far more than a project.
const maxSources = 10_000

var (
	sourceExtensions = []string{".go", ".mod", ".rs", ".toml", ".ts", ".json", ".c", ".h", ".rego", ".yaml", ".yml"}
	// bundledExtensions are what else a script can import.
	bundledExtensions = []string{".js", ".mjs", ".cjs", ".jsx", ".mts", ".cts", ".tsx"}
)

// Sources lists the project's source files. Other files do not count, since a log or a
// data directory in the folder would then have each build call for another.
func (p Project) Sources() []string {
	return filesUnder(p.Dir, func(entry fs.DirEntry) bool {
		if name := entry.Name(); entry.IsDir() {
			return name[0] != '.' && name != "node_modules" && name != "target"
		}
		extension := filepath.Ext(entry.Name())
		return slices.Contains(sourceExtensions, extension) || p.sharedTemplate == "node" && slices.Contains(bundledExtensions, extension)
	})
}

func filesUnder(root string, wanted func(fs.DirEntry) bool) (files []string) {
	_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil: // it may have just been removed
		case len(files) == maxSources:
			return fs.SkipAll
		case entry.IsDir() && path != root && !wanted(entry):
			return fs.SkipDir
		case !entry.IsDir() && wanted(entry):
			files = append(files, path)
		}
		return nil
	})
	return files
}

// Pattern names files and folders from a folder, whose own name is no pattern.
type Pattern struct{ Dir, Glob string }

// Files lists the files that match, and all that are in the folders that do.
func (p Pattern) Files() (files []string) {
	matches := []string{p.Glob} // which may lead out of the folder, as a glob cannot
	if strings.ContainsAny(p.Glob, "*?[") {
		matches = glob(p.Dir, p.Glob)
	}
	for _, match := range matches {
		root, _ := filepath.EvalSymlinks(filepath.Join(p.Dir, match)) // what is not there has no files
		files = append(files, filesUnder(root, func(fs.DirEntry) bool { return true })...)
	}
	return files
}

var (
	// embedding holds, by a source file's extension, what finds the files that it takes in.
	embedding = map[string]*regexp.Regexp{
		".go": regexp.MustCompile(`(?m)^\s*//go:embed\s(.*)`),
		".rs": regexp.MustCompile(`include(?:_str|_bytes)?!\s*\(\s*("[^"]*")`),
		".c":  cEmbedding, ".h": cEmbedding,
		".ts": jsEmbedding, ".tsx": jsEmbedding, ".js": jsEmbedding, ".jsx": jsEmbedding,
	}
	jsEmbedding = regexp.MustCompile(`\bfrom\s*["'](\.[^"'\s]*\.(?:txt|html|sql|bin))["']`)
	cEmbedding  = regexp.MustCompile(`(?m)^\s*#\s*(?:embed|include)\s*("[^"]*")`)
	word        = regexp.MustCompile("\"[^\"]*\"|`[^`]*`|\\S+")
)

// Embedded returns what the sources have their compiler take in.
func (p Project) Embedded() (patterns []Pattern) {
	for _, source := range p.Sources() {
		directive := embedding[filepath.Ext(source)]
		if directive == nil {
			continue
		}
		text, _ := os.ReadFile(source) // the compiler reports one that cannot be read
		for _, found := range directive.FindAllSubmatch(text, -1) {
			for _, name := range word.FindAllString(string(found[1]), -1) {
				patterns = append(patterns, Pattern{filepath.Dir(source), strings.TrimPrefix(strings.Trim(name, "\"`"), "all:")})
			}
		}
	}
	return patterns
}
