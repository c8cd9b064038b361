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
		APIVersion  string         `yaml:"apiVersion,required" oneof:"dapr.io/v1alpha1"`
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
		t.problems.Add(problems)
		return
	}
	policy := file.Policy

	// A check names no version, and two versions together would allow what either does.
	version := cmp.Or(policy.Version, "default")
	if first, seen := t.versions[policy.Resource]; seen && first.version != version {
		t.failf(policy.Position, "another version of the policy for this resource is at %s; load one version at a time", first.at)
	}
	t.versions[policy.Resource] = versionAt{version, policy.Position}

	for i, r := range policy.Rules {
		for _, field := range document.Get("resourcePolicy").Get("rules").Items[i].Fields {
			if field.Value.Kind == yamlfile.Null && strings.EqualFold(field.Name, "condition") {
				t.failf(field.Position, "the condition is empty; leave it out if the rule always applies")
			}
		}
		if r.Roles == nil {
			t.failf(r.Position, `a rule needs roles; write ["*"] for everyone`)
		}
		condition := celrego.Always
		if r.Condition != nil {
			var c struct {
				Match *yamlfile.Node `yaml:"match,required"`
			}
			if t.problems.Add(r.Condition.Decode(&c)); c.Match != nil {
				condition = t.match(c.Match)
			}
		}
		t.write(policy.Resource, r, condition)
	}
}

func (t *Translator) match(node *yamlfile.Node) celrego.Body {
	var m struct {
		Expr *yamlfile.Node `yaml:"expr"`
		All  *yamlfile.Node `yaml:"all"`
		Any  *yamlfile.Node `yaml:"any"`
		None *yamlfile.Node `yaml:"none"`
	}
	t.problems.Add(node.Decode(&m))
	switch {
	case len(node.Fields) != 1:
	case m.Expr != nil:
		return t.expression(m.Expr.Position, expandShortForms(m.Expr.Scalar()))
	case m.All != nil:
		return celrego.All(t.matches(m.All)...)
	case m.Any != nil:
		return t.writer.Any(t.matches(m.Any)...)
	case m.None != nil:
		return t.writer.None(t.matches(m.None)...)
	}
	t.failf(node.Position, "a match has exactly one of expr, all, any and none")
	return ""
}

// matches reads a list, which may be under "of".
func (t *Translator) matches(node *yamlfile.Node) (bodies []celrego.Body) {
	if of := node.Get("of"); of != nil && len(node.Fields) == 1 {
		node = of
	}
	if len(node.Items) == 0 {
		t.failf(node.Position, "all, any and none take a list of matches")
	}
	for _, item := range node.Items {
		bodies = append(bodies, t.match(item))
	}
	return bodies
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
