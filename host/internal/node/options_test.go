package node

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestEveryTypeListsItsOptions(t *testing.T) {
	for componentType := range componentTypes {
		// An alias may take each option for a route.
		if _, listed := typeOptions[componentType]; !listed && componentType != "middleware.http.routeralias" {
			t.Errorf("%s is not in typeOptions", componentType)
		}
	}
}

func TestEveryOptionThatIsReadIsListed(t *testing.T) {
	known := strings.Fields(strings.Join(slices.AppendSeq(slices.Collect(maps.Values(kindOptions)), maps.Values(typeOptions)), " ") + " routes")
	reads := regexp.MustCompile(`(?:[oO]ptions\.(?:Get|Raw|String|Bool|Int|Duration)|\boption|\blimit)\("(\w+)"`)
	found := 0
	for _, pattern := range []string{"../../../components/*/*.go", "../*/*.go"} {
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
