package cerbos

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celrego"
)

// source is Cerbos's name for a rule.
func (k key) source(form, rule string) string {
	return strings.TrimSuffix(fmt.Sprintf("%s.%s.v%s/%s", form, kindKey(k.name), k.version, k.scope), "/") + "#" + rule
}

// report is an entry of a check's outputs, and when it is given.
type report struct {
	entry string
	when  celrego.Body
}

// reports returns what a rule gives when it is activated, and when it is not.
func (t *Translator) reports(r rule, source string, names celrego.Names, activated celrego.Body) (all []report) {
	if r.Output == nil {
		return nil
	}
	t.hasOutputs = true
	add := func(expr *yamlfile.Node, when celrego.Body) {
		e, err := t.Parse(expr.Scalar(), names)
		var value string
		if err == nil {
			value, err = t.JSON(e)
		}
		if err != nil {
			t.Failf(expr.Position, "in the output: %v", err)
			return
		}
		entry := fmt.Sprintf(`{"src": %s, "action": input.action, `, celrego.Quote(source))
		all = append(all,
			report{entry + `"val": ` + value + "}", when},
			report{entry + `"error": "the expression failed"}`, celrego.All(when, t.None(bodyf("_ = %s", value)))})
	}
	met, notMet := cmp.Or(r.Output.When.Activated, r.Output.Expr), r.Output.When.NotMet
	if met == nil && notMet == nil {
		t.Failf(r.Output.Position, "an output needs ruleActivated or conditionNotMet")
	}
	if met != nil {
		add(met, activated)
	}
	if notMet != nil {
		add(notMet, t.None(activated))
	}
	return all
}

// writeReports adds to a policy's set of outputs. Each member is a role, or "", and an entry.
func (t *Translator) writeReports(pkg string, at yamlfile.Position, reports []report, role string, reached celrego.Body) {
	for _, r := range reports {
		if body := celrego.All(reached, r.when); body != celrego.Never {
			t.Emit(pkg, at, ruleOf("outputs contains ["+role+", "+r.entry+"]", body))
		}
	}
}

// denials follows the deny rules of a policy in order, since Cerbos reaches no rule after one that applies.
type denials struct {
	*Translator
	pkg   string
	count int
}

func (d *denials) add(at yamlfile.Position, role string, body celrego.Body) {
	if body == celrego.Never {
		return
	}
	d.count++
	d.Emit(d.pkg, at, ruleOf(fmt.Sprintf("stopped_%d contains %s", d.count, role), body))
	if d.count > 1 {
		d.Emit(d.pkg, at, fmt.Sprintf("stopped_%d contains role if stopped_%d[role]", d.count, d.count-1))
	}
}

// none holds if no rule so far has denied the role.
func (d *denials) none(role string) celrego.Body {
	if d.count == 0 {
		return celrego.Always
	}
	return bodyf("not stopped_%d[%s]", d.count, role)
}
