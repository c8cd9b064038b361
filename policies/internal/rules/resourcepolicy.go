package rules

import (
	"cmp"
	"regexp"
	"strings"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celrego"
)

func (t *Translator) addResourcePolicy(document *yamlfile.Node) {
	var file struct {
		APIVersion  string         `yaml:"apiVersion,required" oneof:"dapr.io/v1alpha1 api.cerbos.dev/v1"`
		Description string         `yaml:"description"`
		Metadata    *yamlfile.Node `yaml:"metadata"`
		Policy      struct {
			yamlfile.Position
			Version  string `yaml:"version"`
			Resource string `yaml:"resource,required"`
			Rules    []rule `yaml:"rules"`
		} `yaml:"resourcePolicy,required"`
	}
	if problems := document.Decode(&file); problems != nil {
		t.Problems.Add(problems)
		return
	}
	policy := file.Policy

	// A check need name no version, and two versions together would allow what either does.
	version := cmp.Or(policy.Version, "default")
	if first, seen := t.Versions[policy.Resource]; seen && first.Name != version {
		t.Failf(policy.Position, "another version of the policy for this resource is at %s; load one version at a time, or use Cerbos's apiVersion", first.at)
	}
	t.Versions[policy.Resource] = Version{version, policy.Position}

	for i, r := range policy.Rules {
		for _, field := range document.Get("resourcePolicy").Get("rules").Items[i].Fields {
			if field.Value.Kind == yamlfile.Null && strings.EqualFold(field.Name, "condition") {
				t.Failf(field.Position, "the condition is empty; leave it out if the rule always applies")
			}
		}
		if r.Roles == nil {
			t.Failf(r.Position, `a rule needs roles; write ["*"] for everyone`)
		}
		t.write(policy.Resource, r, t.Match(r.Condition, r.reading(), t.expr))
	}
}

func (t *Translator) expr(expr *yamlfile.Node, reading celrego.Reading) celrego.Body {
	return t.Expression(expr.Position, expandShortForms(expr.Scalar()), names, reading)
}

// stringLiteral matches every string, so that a short form is never found inside one.
var stringLiteral = regexp.MustCompile(`("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')(?:\s+(eq|ne|lte?|gte?)\b)?`)

// expandShortForms turns `"ownerId" eq x` into `R.attr["ownerId"] == x`.
func expandShortForms(expression string) string {
	return stringLiteral.ReplaceAllStringFunc(expression, func(match string) string {
		parts := stringLiteral.FindStringSubmatch(match)
		quoted, operator := parts[1], parts[2]
		if operator == "" {
			return match
		}
		return attribute(quoted[1:len(quoted)-1]) + " " + comparisons[operator]
	})
}
