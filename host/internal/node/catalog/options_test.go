package catalog

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestEveryTypeHasAKind(t *testing.T) {
	for componentType := range componentTypes {
		if kinds[kindOf(componentType)].bind == nil {
			t.Errorf("no block takes %s", componentType)
		}
	}
}

func TestEveryOptionThatIsReadIsListed(t *testing.T) {
	known := []string{"routes"}
	for name, componentType := range componentTypes {
		known = append(known, strings.Fields(componentType.options+" "+kinds[kindOf(name)].options)...)
	}
	reads := regexp.MustCompile(`(?:[oO]ptions\.(?:Get|Raw|String|Bool|Int|Duration)|\boption|\blimit)\("(\w+)"`)
	found := 0
	for _, pattern := range []string{"../../../../components/*/*.go", "../../*/*.go", "../../*/*/*.go"} {
		files, _ := filepath.Glob(pattern)
		for _, file := range files {
			source, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			for _, read := range reads.FindAllStringSubmatch(string(source), -1) {
				if found++; !slices.Contains(known, read[1]) && !strings.HasSuffix(file, "_test.go") {
					t.Errorf("%s reads option %s, which berth validate would call unknown", file, read[1])
				}
			}
		}
	}
	if found == 0 {
		t.Error("no source was searched")
	}
}
