package yamlfile

import (
	"encoding"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"
)

// Unmarshaler is a type that reads itself from a node that is not null.
type Unmarshaler interface {
	UnmarshalNode(*Node) Problems
}

// Decode stores the value in what target points to, and returns all that is wrong.
//
// A struct field is read if it has a tag; embedded structs are read inline.
//
//	Name   string   `yaml:"name,required"`
//	Path   string   `yaml:"path,expected"`             // Suspect when absent
//	Rate   float64  `yaml:"rate,lenient"`              // Suspect, and not stored, when it cannot be read
//	Action string   `yaml:"action" oneof:"allow deny"` // any case; stored as the tag spells it
//	Rest   *Node    `yaml:"rest"`                      // left undecoded
//	MTLS   *Node    `yaml:"mtls,unapplied"`            // a Notice when present
//	Position                                           // where the struct starts
//
// Names match in any letter case, and an unknown one is [Suspect]. A string
// takes any scalar as written; a number or boolean may be quoted. A
// [time.Duration], an [Unmarshaler] and an [encoding.TextUnmarshaler] read as
// themselves; the errors of the last should not quote the text.
//
// What is absent or null leaves the target as it was, so a target can hold
// defaults or an earlier file. Lists are replaced and maps are merged.
func (n *Node) Decode(target any) Problems {
	var d decoder
	d.value(n, reflect.ValueOf(target).Elem(), "the value")
	return d.problems
}

type decoder struct{ problems Problems }

func (d *decoder) want(n *Node, name, what string) {
	d.problems.Addf(n.Position, Invalid, "%s must be %s", name, what)
}

func (d *decoder) value(n *Node, out reflect.Value, name string) {
	if n.isNull() {
		return
	}
	switch target := out.Addr().Interface().(type) {
	case **Node:
		*target = n
	case Unmarshaler:
		d.problems.Add(target.UnmarshalNode(n))
	case encoding.TextUnmarshaler:
		if n.Kind == List || n.Kind == Mapping {
			d.want(n, name, "a single value")
		} else if err := target.UnmarshalText([]byte(n.Text)); err != nil {
			d.problems.Addf(n.Position, Invalid, "%s: %v", name, err)
		}
	case *time.Duration:
		d.duration(n, target, name)
	default:
		d.byKind(n, out, name)
	}
}

func (d *decoder) duration(n *Node, out *time.Duration, name string) {
	if n.Kind == String && n.Text == "" {
		return
	}
	parsed, err := time.ParseDuration(strings.TrimSpace(n.Text))
	if err != nil || parsed < 0 {
		d.want(n, name, "a duration with a unit, such as 500ms, 30s or 1h30m")
		return
	}
	*out = parsed
}

func (d *decoder) byKind(n *Node, out reflect.Value, name string) {
	switch out.Kind() {
	case reflect.Pointer:
		// Through a copy, since defaults may share what the pointer points to.
		fresh := reflect.New(out.Type().Elem())
		if !out.IsNil() {
			fresh.Elem().Set(out.Elem())
		}
		d.value(n, fresh.Elem(), name)
		out.Set(fresh)
	case reflect.Slice:
		d.list(n, out, name)
	case reflect.Map, reflect.Struct:
		if n.Kind != Mapping {
			d.want(n, name, `a mapping of "name: value" lines`)
		} else if out.Kind() == reflect.Map {
			d.mapping(n, out)
		} else {
			d.structure(n, out)
		}
	case reflect.String:
		if n.Kind == List || n.Kind == Mapping {
			d.want(n, name, "a single value; put text that starts with [ or { in quotes")
		}
		out.SetString(n.Text)
	default:
		if what, ok := setScalar(out, strings.TrimSpace(n.Text)); !ok {
			d.want(n, name, what)
		}
	}
}

func (d *decoder) list(n *Node, out reflect.Value, name string) {
	if n.Kind != List {
		d.want(n, name, "a list")
		return
	}
	out.Set(reflect.MakeSlice(out.Type(), len(n.Items), len(n.Items)))
	for i, item := range n.Items {
		if item.isNull() {
			d.problems.addHarmless(item.Position, "an entry of %s is empty", name)
		}
		d.value(item, out.Index(i), "an entry of "+name)
	}
}

func (d *decoder) mapping(n *Node, out reflect.Value) {
	merged := reflect.MakeMap(out.Type())
	for key, value := range out.Seq2() {
		merged.SetMapIndex(key, value)
	}
	for _, field := range n.Fields {
		value := reflect.New(out.Type().Elem()).Elem()
		d.value(field.Value, value, field.Name)
		merged.SetMapIndex(reflect.ValueOf(field.Name).Convert(out.Type().Key()), value)
	}
	out.Set(merged)
}

// setScalar stores a boolean or number, and says what the text had to be.
func setScalar(out reflect.Value, text string) (what string, ok bool) {
	switch {
	case out.Kind() == reflect.Bool:
		value, ok := ParseBool(text)
		out.SetBool(value)
		return "true or false", ok
	case out.CanInt():
		value, err := strconv.ParseInt(text, 10, out.Type().Bits())
		out.SetInt(value)
		return "a whole number", err == nil
	case out.CanUint():
		value, err := strconv.ParseUint(text, 10, out.Type().Bits())
		out.SetUint(value)
		return "a whole number, not negative", err == nil
	case out.CanFloat():
		value, err := strconv.ParseFloat(text, out.Type().Bits())
		out.SetFloat(value)
		return "a number", err == nil && !math.IsNaN(value) && !math.IsInf(value, 0)
	}
	panic("yamlfile: cannot decode into " + out.Type().String())
}

// ParseBool reads the spellings of YAML 1.1, which Dapr's files are written in.
func ParseBool(text string) (value, ok bool) {
	switch strings.ToLower(text) {
	case "true", "yes", "y", "on", "1":
		return true, true
	case "false", "no", "n", "off", "0":
		return false, true
	}
	return false, false
}
