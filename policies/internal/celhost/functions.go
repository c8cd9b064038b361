package celhost

import (
	"net"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
)

// Functions that only translations call.
const (
	// Absent tells whether its operand is null or missing.
	Absent = "berth_absent"
	// AsJSON gives a value as JSON would have it, with a string for a timestamp.
	AsJSON = "berth_json"
)

// ownFunctions are those, and the ones that Cerbos adds to CEL.
func ownFunctions() []cel.EnvOption {
	// An evaluation answers for the clock, and this is reached only with operands of a wrong type.
	clock := cel.FunctionBinding(func(...ref.Val) ref.Val { return types.NoSuchOverloadErr() })
	list, dyn, timestamp := cel.ListType(cel.TypeParamType("T")), []*cel.Type{cel.DynType}, []*cel.Type{cel.TimestampType}
	onLists := func(name string, result *cel.Type, f func(a, b traits.Lister) ref.Val) cel.EnvOption {
		binding := cel.BinaryBinding(func(a, b ref.Val) ref.Val { return f(a.(traits.Lister), b.(traits.Lister)) })
		return cel.Function(name,
			cel.Overload(name+"_lists", []*cel.Type{list, list}, result, binding),
			cel.MemberOverload("list_"+name, []*cel.Type{list, list}, result, binding))
	}
	return []cel.EnvOption{
		cel.Function("now", cel.Overload("now", nil, cel.TimestampType, clock)),
		cel.Function("timeSince",
			cel.Overload("timeSince_timestamp", timestamp, cel.DurationType, clock),
			cel.MemberOverload("timestamp_timeSince", timestamp, cel.DurationType, clock)),
		cel.Function("id", cel.Overload("id", dyn, cel.DynType, cel.UnaryBinding(func(v ref.Val) ref.Val { return v }))),
		cel.Function(Absent, cel.Overload(Absent, dyn, cel.BoolType, cel.OverloadIsNonStrict(), cel.UnaryBinding(absent))),
		cel.Function(AsJSON, cel.Overload(AsJSON, dyn, cel.DynType, cel.UnaryBinding(asJSON))),
		cel.Function("inIPAddrRange",
			cel.MemberOverload("string_inIPAddrRange", []*cel.Type{cel.StringType, cel.StringType}, cel.BoolType, cel.BinaryBinding(inRange))),
		onLists("except", list, func(a, b traits.Lister) ref.Val { return keep(a, b, false) }),
		onLists("intersect", list, intersect),
		onLists("hasIntersection", cel.BoolType, hasIntersection),
		onLists("has_intersection", cel.BoolType, hasIntersection),
		onLists("isSubset", cel.BoolType, isSubset),
		onLists("is_subset", cel.BoolType, isSubset),
	}
}

func absent(v ref.Val) ref.Val {
	err, failed := v.(*types.Err)
	if failed && !isMissing(err) {
		return err
	}
	return types.Bool(failed || v == types.NullValue)
}

func asJSON(v ref.Val) ref.Val {
	converted, err := v.ConvertToNative(types.JSONValueType)
	if err != nil {
		return types.WrapErr(err)
	}
	return types.DefaultTypeAdapter.NativeToValue(converted)
}

func inRange(address, cidr ref.Val) ref.Val {
	_, network, err := net.ParseCIDR(string(cidr.(types.String)))
	if err != nil {
		return types.WrapErr(err)
	}
	ip := net.ParseIP(string(address.(types.String)))
	if ip == nil {
		return types.NewErr("the text is not an IP address")
	}
	return types.Bool(network.Contains(ip))
}

// keep returns the items of a list that are in the other, or those that are not.
func keep(list, other traits.Lister, inOther types.Bool) ref.Val {
	var kept []ref.Val
	for item := range elements(list) {
		if other.Contains(item) == inOther {
			kept = append(kept, item)
		}
	}
	return types.NewRefValList(types.DefaultTypeAdapter, kept)
}

// intersect has the order and the repeats of the shorter list.
func intersect(a, b traits.Lister) ref.Val {
	if length(a) > length(b) {
		a, b = b, a
	}
	return keep(a, b, true)
}

func hasIntersection(a, b traits.Lister) ref.Val { return types.Bool(length(intersect(a, b)) > 0) }

func isSubset(a, b traits.Lister) ref.Val { return types.Bool(length(keep(a, b, false)) == 0) }
