package quickjs

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"github.com/go-sourcemap/sourcemap"

	"github.com/berth/berth/host/internal/sandbox/meter"
)

// SourceMap leads from places in a script to those in the files that it was bundled from.
type SourceMap struct{ consumer *sourcemap.Consumer }

// ReadSourceMap returns a module's map. If that is missing or damaged, stacks stay as they are.
func ReadSourceMap(wasm []byte) (m *SourceMap) {
	var ignored error
	defer catch(&ignored)
	m = new(SourceMap)
	if text := meter.CustomSection(wasm, mapSection); len(text) <= MaxSource {
		m.consumer, _ = sourcemap.Parse("", text)
	}
	return m
}

// sdkFolder is where a map says that the SDK's files are.
const sdkFolder = "berth:sdk/"

var scriptPlace = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(scriptName + `:(\d+):(\d+)`) })

// Apply rewrites the stack traces in a text. It leaves out the frames of the engine and of the SDK.
func (m *SourceMap) Apply(text string) string {
	var mapped strings.Builder
	for line := range strings.Lines(text) {
		line = scriptPlace().ReplaceAllStringFunc(line, m.place)
		if !strings.HasSuffix(strings.TrimSpace(line), " (native)") && !strings.Contains(line, "("+sdkFolder) {
			mapped.WriteString(line)
		}
	}
	return mapped.String()
}

func (m *SourceMap) place(inScript string) (inSource string) {
	const maxPath = 256
	var ignored error // the library trusts a map's indices
	defer catch(&ignored)
	if inSource = inScript; m.consumer == nil {
		return inSource
	}
	numbers := scriptPlace().FindStringSubmatch(inScript)
	line, _ := strconv.Atoi(numbers[1]) // one that is too large matches nothing
	column, _ := strconv.Atoi(numbers[2])
	// Stack traces count columns from 1, and maps from 0.
	file, _, sourceLine, sourceColumn, found := m.consumer.Source(line, column-1)
	if !found {
		return inSource
	}
	return fmt.Sprintf("%s:%d:%d", file[max(len(file)-maxPath, 0):], sourceLine, sourceColumn+1)
}
