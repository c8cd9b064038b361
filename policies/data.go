package policies

import (
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/util"

	"github.com/berth/berth/internal/yamlfile"
)

// Data returns the data documents as one JSON object, to evaluate the module with.
func (p *Program) Data() []byte {
	data, _ := json.Marshal(p.data) // it was decoded from JSON
	return data
}

// addData places a document as OPA does: teams/data.json becomes data.teams.
func (p *Program) addData(file File) error {
	documents, problems := yamlfile.Parse(file.Name, file.Content)
	if err := problems.Strict(); err != nil {
		return err
	}
	for _, document := range documents {
		var value any
		if err := util.UnmarshalJSON(document.JSON(), &value); err != nil {
			return fmt.Errorf("%s: %w", document.Position, err)
		}
		if folder := path.Dir(file.Name); folder != "." {
			for _, name := range slices.Backward(strings.Split(folder, "/")) {
				value = map[string]any{name: value}
			}
		}
		object, isObject := value.(map[string]any)
		if !isObject {
			return fmt.Errorf("%s: data at the top must be an object; put this file in a folder that names it", document.Position)
		}
		if _, reserved := object[ownPackage]; reserved {
			return fmt.Errorf("%s: data.%s is reserved", document.Position, ownPackage)
		}
		if clash := merge(p.data, object, "data"); clash != "" {
			return fmt.Errorf("%s: another document already sets %s", document.Position, clash)
		}
	}
	return nil
}

// merge returns the path of a value that both objects set, if there is one.
func merge(into, from map[string]any, at string) (clash string) {
	for name, value := range from {
		existing, taken := into[name]
		existingObject, wasObject := existing.(map[string]any)
		object, isObject := value.(map[string]any)
		switch {
		case !taken:
			into[name] = value
		case !wasObject || !isObject:
			return at + "." + name
		default:
			if clash := merge(existingObject, object, at+"."+name); clash != "" {
				return clash
			}
		}
	}
	return ""
}
