package rules

import (
	"regexp"
	"slices"
	"strings"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celrego"
)

// addRuleList reads one rule, a list of them, or a list under "rules".
func (t *Translator) addRuleList(document *yamlfile.Node) {
	if list := document.Get("rules"); list != nil && len(document.Fields) == 1 {
		document = list
	}
	items := document.Items
	if document.Kind != yamlfile.List {
		items = []*yamlfile.Node{document}
	}
	for _, item := range items {
		var r struct {
			rule
			Resource string `yaml:"resource,required"`
		}
		if problems := item.Decode(&r); problems != nil {
			t.Problems.Add(problems)
			continue
		}
		if r.Resource == "" { // null decodes as anything
			t.Failf(item.Position, "a rule is empty")
			continue
		}
		if slices.Contains(r.Actions, "manage") {
			r.Actions = []string{wildcard}
		}
		condition := celrego.Always
		if r.Condition != nil {
			condition = t.condition(r.Condition, r.reading())
		}
		r.Position = item.Position
		t.write(r.Resource, r.rule, condition)
	}
}

// condition reads the language that filters are written in, with templates for values.
func (t *Translator) condition(node *yamlfile.Node, reading celrego.Reading) celrego.Body {
	if node.Kind != yamlfile.Mapping {
		t.Failf(node.Position, `a condition is an object, such as {"ownerId": "${P.id}"}`)
	}
	var bodies []celrego.Body
	for _, field := range node.Fields {
		switch strings.TrimPrefix(field.Name, "$") {
		case "and":
			bodies = append(bodies, t.conditions(field, reading)...)
		case "or":
			bodies = append(bodies, t.Any(t.conditions(field, reading)...))
		case "not":
			bodies = append(bodies, t.None(t.condition(field.Value, reading.Negated())))
		default:
			bodies = append(bodies, t.comparison(field, reading))
		}
	}
	return celrego.All(bodies...)
}

func (t *Translator) conditions(field yamlfile.Field, reading celrego.Reading) (bodies []celrego.Body) {
	if field.Value.Kind != yamlfile.List {
		t.Failf(field.Position, "%s takes a list of conditions", field.Name)
	}
	for _, item := range field.Value.Items {
		bodies = append(bodies, t.condition(item, reading))
	}
	return bodies
}

func (t *Translator) comparison(field yamlfile.Field, reading celrego.Reading) celrego.Body {
	tests := field.Value.Fields
	if field.Value.Kind != yamlfile.Mapping {
		tests = []yamlfile.Field{{Position: field.Position, Name: "eq", Value: field.Value}}
	}
	if len(tests) == 0 || strings.HasPrefix(field.Name, "$") {
		t.Failf(field.Position, "%q needs to be an attribute, with a value or an operator", field.Name)
	}
	var bodies []celrego.Body
	for _, test := range tests {
		operator, known := comparisons[strings.TrimPrefix(test.Name, "$")]
		if !known {
			t.Failf(test.Position, "%q is not one of eq, ne, lt, lte, gt, gte, in", test.Name)
			continue
		}
		bodies = append(bodies, t.Expression(test.Position, attribute(field.Name)+" "+operator+" "+t.operand(test.Value), names, reading))
	}
	return celrego.All(bodies...)
}

var template = regexp.MustCompile(`\$\{([^{}]*)\}`)

// operand returns a value as CEL. A string that is one template has that template's type.
func (t *Translator) operand(node *yamlfile.Node) string {
	var parts []string
	switch node.Kind {
	case yamlfile.List:
		for _, item := range node.Items {
			parts = append(parts, t.operand(item))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	case yamlfile.String:
		templates := template.FindAllStringSubmatch(node.Text, -1)
		for i, text := range template.Split(node.Text, -1) {
			if strings.Contains(text, "${") {
				t.Failf(node.Position, "a template is not closed")
			}
			if text != "" || templates == nil {
				parts = append(parts, celrego.Quote(text))
			}
			if i < len(templates) {
				parts = append(parts, "("+templates[i][1]+")")
			}
		}
		return strings.Join(parts, " + ")
	default:
		return string(node.JSON())
	}
}
