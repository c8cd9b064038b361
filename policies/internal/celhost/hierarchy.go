package celhost

import (
	"errors"
	"reflect"
	"slices"
	"strings"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
)

// hierarchy is Cerbos's type for a path such as a.b.c.
type hierarchy []string

var hierarchyType = cel.ObjectType("hierarchy", traits.IndexerType, traits.SizerType)

func hierarchyFunctions() []cel.EnvOption {
	two := []*cel.Type{hierarchyType, hierarchyType}
	method := func(name string, result *cel.Type, f func(a, b hierarchy) ref.Val) cel.EnvOption {
		return cel.Function(name, cel.MemberOverload("hierarchy_"+name, two, result,
			cel.BinaryBinding(func(a, b ref.Val) ref.Val { return f(a.(hierarchy), b.(hierarchy)) })))
	}
	test := func(name string, f func(a, b hierarchy, shared int) bool) cel.EnvOption {
		return method(name, cel.BoolType, func(a, b hierarchy) ref.Val { return types.Bool(f(a, b, a.shared(b))) })
	}
	split := func(text, separator ref.Val) ref.Val {
		return hierarchy(strings.Split(string(text.(types.String)), string(separator.(types.String))))
	}
	return []cel.EnvOption{
		cel.Function("hierarchy",
			cel.Overload("hierarchy_string", []*cel.Type{cel.StringType}, hierarchyType,
				cel.UnaryBinding(func(text ref.Val) ref.Val { return split(text, types.String(".")) })),
			cel.Overload("hierarchy_string_string", []*cel.Type{cel.StringType, cel.StringType}, hierarchyType, cel.BinaryBinding(split)),
			cel.Overload("hierarchy_list", []*cel.Type{cel.ListType(cel.StringType)}, hierarchyType, cel.UnaryBinding(hierarchyOf))),
		cel.Function("size", cel.MemberOverload("hierarchy_size", two[:1], cel.IntType)),
		cel.Function(operators.Index, cel.Overload("hierarchy_index", []*cel.Type{hierarchyType, cel.IntType}, cel.StringType)),
		test("ancestorOf", func(a, b hierarchy, shared int) bool { return shared == len(a) && len(b) > shared }),
		test("descendentOf", func(a, b hierarchy, shared int) bool { return shared == len(b) && len(a) > shared }),
		test("immediateParentOf", func(a, b hierarchy, shared int) bool { return shared == len(a) && len(b) == shared+1 }),
		test("immediateChildOf", func(a, b hierarchy, shared int) bool { return shared == len(b) && len(a) == shared+1 }),
		test("siblingOf", func(a, b hierarchy, shared int) bool { return len(a) == len(b) && shared >= len(a)-1 }),
		test("overlaps", func(a, b hierarchy, shared int) bool { return shared == min(len(a), len(b)) }),
		method("commonAncestors", hierarchyType, func(a, b hierarchy) ref.Val {
			if slices.Equal(a, b) { // nothing is its own ancestor
				return a[:max(len(a)-1, 0)]
			}
			return a[:a.shared(b)]
		}),
	}
}

func hierarchyOf(list ref.Val) ref.Val {
	var h hierarchy
	for item := range elements(list.(traits.Lister)) {
		level, isText := item.(types.String)
		if !isText {
			return types.NewErr("the levels of a hierarchy are strings")
		}
		h = append(h, string(level))
	}
	return h
}

// shared counts the levels that two hierarchies start with alike.
func (h hierarchy) shared(other hierarchy) (n int) {
	for n < min(len(h), len(other)) && h[n] == other[n] {
		n++
	}
	return n
}

func (h hierarchy) Type() ref.Type { return hierarchyType }
func (h hierarchy) Value() any     { return []string(h) }
func (h hierarchy) Size() ref.Val  { return types.Int(len(h)) }

func (h hierarchy) Get(index ref.Val) ref.Val {
	if i, isInt := index.(types.Int); isInt && i >= 0 && int(i) < len(h) {
		return types.String(h[i])
	}
	return types.NewErr("the hierarchy has no such level")
}

func (h hierarchy) Equal(other ref.Val) ref.Val {
	if levels, same := other.(hierarchy); same {
		return types.Bool(slices.Equal(h, levels))
	}
	return types.NoSuchOverloadErr()
}

func (h hierarchy) ConvertToType(to ref.Type) ref.Val {
	if to == types.TypeType {
		return hierarchyType
	}
	return types.NoSuchOverloadErr()
}

func (h hierarchy) ConvertToNative(reflect.Type) (any, error) {
	return nil, errors.New("a hierarchy cannot be converted")
}
