package mend

import (
	"fmt"

	"github.com/open-policy-agent/opa/v1/ast"
)

// The first byte of a value in the runtime's memory. These and the offsets below are the same from OPA 0.31 on.
const (
	TagNull = 1 + iota
	TagBoolean
	TagNumber
	TagString
	TagArray
	TagObject
	TagSet
	TagConstantString
	TagConstantBoolean
)

// The second byte of a number says whether it holds an int64 at offset 8, or
// there and at 12 the address and length of its text.
const (
	NumberAsInt  = 1
	NumberAsText = 2
)

var dispatchers = [...]string{"opa_builtin0", "opa_builtin1", "opa_builtin2", "opa_builtin3", "opa_builtin4"}

// askHost passes the function's parameters to the host.
func (m *module) askHost(number, place int32, count int) code {
	return seq(const32(number), const32(place), params(count), call(m.byName[dispatchers[count]]))
}

func hasTag(local int, tag int32) code {
	return seq(load(opI32Load8, local, 0), const32(tag), op(opI32Eq))
}

// nativeStub stands in for the C function of Natives[index].
func (m *module) nativeStub(index int, generated bool) uint32 {
	native := Natives[index]
	arity, place := ast.BuiltinMap[native.Builtin].Decl.Arity(), int32(0)
	if generated {
		place = InGenerated
	}
	return m.add(fmt.Sprint(native.Function, generated), arity, i32, func() code {
		host := m.askHost(FirstNative+int32(index), place, arity)
		inside := seq(params(arity), call(m.byName[native.Function]), tee(arity), returnIf(get(arity)))
		switch native.Place {
		case InsideFirst:
			return function(1, i32, inside, host)
		case InsideUnlessText:
			return function(1, i32, hasTag(0, TagString), hasTag(0, TagConstantString), op(opI32Or), returnIf(host), inside, host)
		}
		return function(0, i32, host)
	})
}

// orderedIter stands in for opa_value_iter.
func (m *module) orderedIter() uint32 {
	return m.add("ordered", 2, i32, func() code {
		return function(0, i32,
			hasTag(0, TagObject), hasTag(0, TagSet), op(opI32Or), returnIf(m.askHost(NextInOrder, 0, 2)),
			params(2), call(m.byName["opa_value_iter"]))
	})
}

// dataGet stands in for opa_value_get. The interpreter finds data by a path of
// strings, so there a number can name an object's member, and a string an array's.
func (m *module) dataGet() uint32 {
	const container, key, found = 0, 1, 2
	plain := call(m.byName["opa_value_get"])
	return m.add("data", 2, i32, func() code {
		return function(1, i32,
			params(2), plain, tee(found), returnIf(get(found)),
			hasTag(container, TagArray), hasTag(key, TagNumber), op(opI32Or, opI32Eqz), returnIf(const32(0)),
			m.askHost(DataKey, 0, 2), tee(key), op(opI32Eqz), returnIf(const32(0)),
			params(2), plain)
	})
}

// mendNumbers replaces the functions by which every comparison, hash and index
// reads a number. They keep short runs of digits, and leave the rest to the host.
func (m *module) mendNumbers() {
	digits := m.add("digits", 2, i64, func() code { // or -1
		const text, length, value, digit, longest = 0, 1, 2, 3, 18
		return function(2, i64,
			get(length), const32(1), op(opI32Sub), const32(longest-1), op(opI32GtU), returnIf(const64(-1)),
			op(opLoop, noValue),
			load(opI64Load8, text, 0), const64('0'), op(opI64Sub), tee(digit), const64(9), op(opI64GtU), returnIf(const64(-1)),
			get(value), const64(10), op(opI64Mul), get(digit), op(opI64Add), set(value),
			get(text), const32(1), op(opI32Add), set(text),
			get(length), const32(1), op(opI32Sub), tee(length), op(opBrIf, 0),
			op(opEnd), get(value))
	})

	parser := func(hostNumber int32, store code) code {
		const result, value = 2, 3
		return function(1, i64,
			params(2), call(digits), tee(value), const64(0), op(opI64LtS), returnIf(m.askHost(hostNumber, 0, 3)),
			get(result), get(value), store, const32(0))
	}
	m.replace("opa_atoi64", parser(ParseInt, op(opI64Store, 0, 0)))
	m.replace("opa_atof64", parser(ParseFloat, op(opF64FromI64, opF64Store, 0, 0)))

	asInt := func(number int) code {
		return seq(load(opI32Load8, number, 1), const32(NumberAsInt), op(opI32Eq, opIf, i64), load(opI64Load, number, 8),
			op(opElse), load(opI32Load, number, 8), load(opI32Load, number, 12), call(digits), op(opEnd))
	}
	const a, b = 2, 3
	m.replace("opa_value_compare_number", function(2, i64,
		asInt(0), tee(a), asInt(1), tee(b), op(opI64Or), const64(0), op(opI64LtS), returnIf(m.askHost(CompareNumbers, 0, 2)),
		get(a), get(b), op(opI64GtS), get(a), get(b), op(opI64LtS, opI32Sub)))
}
