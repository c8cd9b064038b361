package policyset

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"strings"

	"github.com/berth/berth/policies"
)

// Files in a bundle.
const (
	bundleWasm = "policy.wasm"
	bundleData = "data.json"
	// bundleSources, with this suffix that OPA does not load, holds what
	// `berth policy build` compiled. Filters are made from it.
	bundleSources = "berth/v1/"
	sourceSuffix  = ".source"
)

// prebuilt is a module that comes compiled.
type prebuilt struct {
	policies.File
	data    []byte // nil to use the set's data documents
	sources []policies.File
	hasDeny bool // its bundle's Rego has a deny rule
}

type sortedFiles struct {
	sources []policies.File
	modules []prebuilt
}

func sortOut(files []policies.File) (sorted sortedFiles, err error) {
	for _, file := range files {
		switch FormOf(file.Name) {
		case Module:
			sorted.modules = append(sorted.modules, prebuilt{File: file})
		case Bundle:
			if err := sorted.addBundle(file); err != nil {
				return sorted, fmt.Errorf("%s: %w", file.Name, err)
			}
		case Test:
		default:
			sorted.sources = append(sorted.sources, file)
		}
	}
	return sorted, nil
}

var gatekeeperDeny = regexp.MustCompile(`(?ms)^\s*package gatekeeper\s.*^\s*deny\b`)

// addBundle takes a bundle's module if it has one, and otherwise its Rego and data.
func (s *sortedFiles) addBundle(bundle policies.File) error {
	files, err := unpack(bundle.Content)
	if err != nil {
		return fmt.Errorf("reading the bundle: %w", err)
	}
	module := prebuilt{File: policies.File{Name: bundle.Name}}
	var rego, data []policies.File
	for _, file := range files {
		switch name, isSource := strings.CutSuffix(file.Name, sourceSuffix); {
		case isSource && !strings.HasPrefix(name, bundleSources):
			return errors.New("the bundle was built by a newer Berth")
		case isSource:
			module.sources = append(module.sources, policies.File{Name: name[len(bundleSources):], Content: file.Content})
		case FormOf(name) == Module && module.Content != nil:
			return errors.New("the bundle has several modules")
		case FormOf(name) == Module:
			module.Content = file.Content
		case FormOf(name) == Data:
			data = append(data, file)
		case FormOf(name) == Rego:
			rego = append(rego, policies.File{Name: bundle.Name + "/" + name, Content: file.Content})
			module.hasDeny = module.hasDeny || gatekeeperDeny.Match(file.Content)
		case FormOf(name) == Rules:
			return fmt.Errorf("a bundle cannot hold %s; make it with `berth policy build`", name)
		}
	}
	if module.Content == nil {
		s.sources = append(append(s.sources, rego...), data...)
		return nil
	}
	documents, err := policies.Gatekeeper(data)
	if err == nil {
		module.data = documents.Data()
		s.modules = append(s.modules, module)
	}
	return err
}

func unpack(bundle []byte) (files []policies.File, err error) {
	unzipped, err := gzip.NewReader(bytes.NewReader(bundle))
	if err != nil {
		return nil, err
	}
	archive := tar.NewReader(unzipped)
	for entries, size := 0, int64(0); ; entries++ {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return files, nil
		} else if err != nil {
			return nil, err
		}
		if size += min(header.Size, MaxTotalSize+1); size > MaxTotalSize || entries > MaxFiles {
			return nil, fmt.Errorf("it unpacks to more than %d MiB or %d files", MaxTotalSize>>20, MaxFiles)
		}
		if header.Typeflag == tar.TypeReg && !hidden(path.Base(header.Name)) {
			content, err := io.ReadAll(archive)
			if err != nil {
				return nil, err
			}
			files = append(files, policies.File{Name: path.Clean("/" + header.Name)[1:], Content: content})
		}
	}
}

// Build compiles source files to a bundle in OPA's format. It also returns the module alone.
func Build(files []policies.File) (bundle, wasm []byte, err error) {
	sorted, err := sortOut(files)
	if err != nil {
		return nil, nil, err
	}
	if sorted.modules != nil {
		return nil, nil, fmt.Errorf("%s is compiled already, and cannot become part of another module", sorted.modules[0].Name)
	}
	program, err := policies.Gatekeeper(sorted.sources)
	if err != nil {
		return nil, nil, err
	}
	if wasm, err = program.Wasm(); err != nil {
		return nil, nil, err
	}
	manifest := fmt.Appendf(nil, `{"revision":%q,"wasm":[{"entrypoint":%q,"module":"/%s"}]}`, Hash(sorted.sources...), effectEntrypoint, bundleWasm)
	contents := []policies.File{{Name: ".manifest", Content: manifest}, {Name: bundleWasm, Content: wasm}, {Name: bundleData, Content: program.Data()}}
	for _, source := range sorted.sources {
		contents = append(contents, policies.File{Name: bundleSources + source.Name + sourceSuffix, Content: source.Content})
	}
	bundle, err = pack(contents)
	return bundle, wasm, err
}

func pack(contents []policies.File) ([]byte, error) {
	var out bytes.Buffer
	zipped := gzip.NewWriter(&out)
	archive := tar.NewWriter(zipped)
	for _, file := range contents {
		if err := archive.WriteHeader(&tar.Header{Name: "/" + file.Name, Mode: 0o644, Size: int64(len(file.Content))}); err != nil {
			return nil, err
		}
		if _, err := archive.Write(file.Content); err != nil {
			return nil, err
		}
	}
	err := errors.Join(archive.Close(), zipped.Close())
	return out.Bytes(), err
}
