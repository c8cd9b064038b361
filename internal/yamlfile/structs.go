package yamlfile

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// slot is a struct field that a file may set.
type slot struct {
	name, option string
	choices      []string
	value        reflect.Value
	given        *Field
}

// slotsOf lists out's tagged fields, and fills in its Position.
func slotsOf(out reflect.Value, at Position) (slots []slot) {
	for field, value := range out.Fields() {
		tag, tagged := field.Tag.Lookup("yaml")
		switch {
		case tagged:
			name, option, _ := strings.Cut(tag, ",")
			slots = append(slots, slot{name: name, option: option, choices: strings.Fields(field.Tag.Get("oneof")), value: value})
		case field.Type == reflect.TypeFor[Position]() && field.IsExported():
			value.Set(reflect.ValueOf(at))
		case field.Anonymous && value.Kind() == reflect.Struct:
			slots = append(slots, slotsOf(value, at)...)
		}
	}
	return slots
}

func (d *decoder) structure(n *Node, out reflect.Value) {
	slots := slotsOf(out, n.Position)
	for _, field := range n.Fields {
		i := slices.IndexFunc(slots, func(s slot) bool { return strings.EqualFold(s.name, field.Name) })
		switch {
		case i < 0:
			d.problems.Addf(field.Position, Suspect, "unknown %s%s", field.describe(), advice(field, slots))
		case slots[i].given != nil:
			d.problems.addHarmless(field.Position, "%s is already set on line %d", field.describe(), slots[i].given.Line)
			fallthrough
		default:
			slots[i].given = &field
		}
	}
	for _, s := range slots {
		d.fill(s, n.Position)
	}
}

func (d *decoder) fill(s slot, parent Position) {
	if s.given == nil || s.given.Value.isNull() || (s.given.Value.Kind == String && s.given.Value.Text == "") {
		if s.given != nil {
			parent = s.given.Position
		}
		if s.option == "required" && s.value.IsZero() {
			d.problems.Addf(parent, Invalid, "%s is required", s.name)
		} else if s.option == "expected" && s.value.IsZero() {
			d.problems.Addf(parent, Suspect, "%s is missing", s.name)
		}
		// An empty string is a value only where any string is.
		if s.given == nil || len(s.choices) > 0 || s.value.Kind() != reflect.String {
			return
		}
	}
	if s.option == "unapplied" {
		d.problems.Addf(s.given.Position, Notice, "%s has no effect in Berth", s.name)
	}
	if s.option == "lenient" {
		// Through a copy, since a value that is refused may have been half read.
		var own decoder
		kept := s.value
		s.option, s.value = "", reflect.New(kept.Type()).Elem()
		s.value.Set(kept)
		if own.fill(s, parent); own.problems.Err() == nil {
			kept.Set(s.value)
		}
		d.problems.Add(own.problems.AsWarnings("the setting is ignored"))
		return
	}
	if len(s.choices) == 0 {
		d.value(s.given.Value, s.value, s.name)
		return
	}
	text := s.given.Value.Text
	if i := slices.IndexFunc(s.choices, func(c string) bool { return strings.EqualFold(c, text) }); i >= 0 {
		s.value.SetString(s.choices[i])
		return
	}
	d.want(s.given.Value, s.name, "one of "+strings.Join(s.choices, ", ")+DidYouMean(text, s.choices))
}

// advice guesses what an unknown field was meant to be.
func advice(field Field, slots []slot) string {
	if field.stray {
		return "; put a value that holds a comma in quotes, and a space after each colon"
	}
	var names []string
	for _, s := range slots {
		names = append(names, s.name)
	}
	if hint := DidYouMean(field.Name, names); hint != "" {
		return hint
	}
	for _, s := range slots {
		if s.value.Kind() != reflect.Struct {
			continue
		}
		for _, inner := range slotsOf(reflect.New(s.value.Type()).Elem(), Position{}) {
			if strings.EqualFold(inner.name, field.Name) {
				return fmt.Sprintf("; did you mean to indent it under %q?", s.name)
			}
		}
	}
	return "; the fields here are " + strings.Join(names, ", ")
}
