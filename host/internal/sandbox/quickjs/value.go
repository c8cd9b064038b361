package quickjs

import (
	"bytes"
	"errors"
	"math"
	"strings"
)

// value is a JSValue as 32-bit builds have it: a tag in the high half, or else a float that has been shifted out of the tags' way.
type value = uint64

const (
	tagFirst     = -9
	tagInt       = 0
	tagBool      = 1
	tagUndefined = 3
	tagException = 6
	tagFloat     = 8

	undefined value = tagUndefined << 32
	exception value = tagException << 32
	yes       value = tagBool<<32 | 1

	floatShift = (0x7ff80000 - tagFirst + 1) << 32
)

func tagOf(v value) int32 { return int32(v >> 32) }

func newNumber(n float64) value {
	if whole := int32(n); float64(whole) == n {
		return value(uint32(whole))
	}
	return math.Float64bits(n) - floatShift
}

func number(v value) float64 {
	switch tag := tagOf(v); {
	case tag == tagInt:
		return float64(int32(v))
	case tag >= tagFirst && tag < tagFloat:
		panic(errors.New("the host was given something else for a number"))
	}
	return math.Float64frombits(v + floatShift)
}

// word returns a number as an i32 has it.
func word(v value) uint32 { return uint32(int64(number(v))) }

// check turns an exception that the engine has returned into an [Exception].
func (vm *VM) check(v value) value {
	if v == exception {
		panic(vm.describe(vm.inContext("JS_GetException"), ""))
	}
	return v
}

func (vm *VM) free(v value) {
	if tag := tagOf(v); tag < 0 && tag >= tagFirst { // the others count no references
		vm.inContext("JS_FreeValue", v)
	}
}

// withText passes use a value's text, which is UTF-8 with U+FFFD for each lone surrogate.
func (vm *VM) withText(v value, use func(text []byte)) bool {
	pointer := uint32(vm.inContext("JS_ToCStringLen2", uint64(vm.Scratch), v, 0))
	if pointer == 0 {
		return false
	}
	use(mendSurrogates(vm.view(pointer, uint32(vm.out()))))
	vm.inContext("JS_FreeCString", uint64(pointer))
	return true
}

// mendSurrogates replaces the three bytes that the engine writes for half of a pair.
func mendSurrogates(text []byte) []byte {
	const lead, leastSecond = 0xed, 0xa0
	if bytes.IndexByte(text, lead) < 0 {
		return text
	}
	text = bytes.Clone(text)
	for i := 0; i+2 < len(text); i++ {
		if text[i] == lead && text[i+1] >= leastSecond {
			copy(text[i:], "\ufffd")
		}
	}
	return text
}

// text returns up to limit bytes of a value's text, and none for a value that throws when asked.
func (vm *VM) text(v value, limit int) (text string) {
	vm.withText(v, func(all []byte) { text = string(all[:min(len(all), limit)]) })
	return text
}

func (vm *VM) newText(text []byte) value {
	return vm.lend(text, func(pointer, length uint64) uint64 { return vm.inContext("JS_NewStringLen", pointer, length) })
}

// locate returns where a Uint8Array's bytes are.
func (vm *VM) locate(array value) (pointer, length uint32) {
	if pointer = uint32(vm.inContext("JS_GetUint8Array", uint64(vm.Scratch), array)); pointer == 0 {
		vm.check(exception)
	}
	return pointer, uint32(vm.out())
}

func (vm *VM) bytes(array value) []byte { return vm.view(vm.locate(array)) }

func (vm *VM) newBytes(data []byte) value {
	return vm.lend(data, func(pointer, length uint64) uint64 { return vm.inContext("JS_NewUint8ArrayCopy", pointer, length) })
}

func (vm *VM) get(object value, name string) value {
	return vm.lend([]byte(name), func(pointer, _ uint64) uint64 { return vm.inContext("JS_GetPropertyStr", object, pointer) })
}

// set takes over the reference to v.
func (vm *VM) set(object value, name string, v value) {
	vm.lend([]byte(name), func(pointer, _ uint64) uint64 { return vm.inContext("JS_SetPropertyStr", object, pointer, v) })
}

const (
	maxMessage = 512
	maxStack   = 8 << 10
)

func (vm *VM) describe(thrown value, prefix string) *Exception {
	message, _, _ := strings.Cut(vm.text(thrown, maxMessage), "\n")
	return &Exception{Message: prefix + strings.ToValidUTF8(message, "\ufffd"), Stack: vm.stackOf(thrown)}
}

func (vm *VM) stackOf(thrown value) string {
	stack := vm.get(thrown, "stack")
	if stack == undefined || stack == exception {
		return ""
	}
	var frames []string
	for line := range strings.Lines(vm.machine.MapStack(vm.text(stack, maxStack))) {
		frames = append(frames, strings.TrimSpace(line))
	}
	return strings.ToValidUTF8(strings.Join(frames, "\n"), "\ufffd")
}
