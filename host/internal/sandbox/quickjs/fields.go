package quickjs

import "strings"

// An interpreter takes longer to pick a request out of its frame than most handlers take to answer it.
// So these natives read and write fields: a tag of two bytes, a length of four, and a value.
const fieldHeader = 6

// nextField returns the first field's tag and value, and the fields after it.
func nextField(fields []byte) (tag uint32, content, rest []byte) {
	end := fieldHeader + int(le.Uint32(fields[2:]))
	return uint32(le.Uint16(fields)), fields[fieldHeader:end], fields[end:]
}

// findField returns the value of the first field that has the tag and is wanted, and where that starts.
func findField(frame []byte, tag uint32, wanted func(content []byte) bool) (content []byte, start int) {
	for rest := frame; len(rest) > 0; {
		var have uint32
		if have, content, rest = nextField(rest); have == tag && (wanted == nil || wanted(content)) {
			return content, len(frame) - len(rest) - len(content)
		}
	}
	return nil, -1
}

// fieldAt(frame, tag) returns where a field's value starts, or -1.
func (vm *VM) fieldAt(args arguments) value {
	_, start := findField(vm.bytes(args[0]), word(args[1]), nil)
	return newNumber(float64(start))
}

// fieldText(frame, tag, name) returns a field as text, or undefined. With a name it
// looks among pairs, and returns the value of the first that has that name in any case.
func (vm *VM) fieldText(args arguments) value {
	const nameTag, valueTag, maxName = 1, 2, 256
	var wanted func(pair []byte) bool
	if args[2] != undefined {
		name := vm.text(args[2], maxName)
		wanted = func(pair []byte) bool {
			have, _ := findField(pair, nameTag, nil)
			return len(have) == len(name) && strings.EqualFold(string(have), name)
		}
	}
	pointer, length := vm.locate(args[0])
	content, start := findField(vm.view(pointer, length), word(args[1]), wanted)
	if start < 0 {
		return undefined
	}
	if wanted != nil {
		var inPair int
		content, inPair = findField(content, valueTag, nil)
		start += max(inPair, 0)
	}
	return vm.textAt(pointer+uint32(start), content)
}

// putText(bytes, offset, tag, text, value) writes a field of text or, given a value too, a pair.
// It returns where the field ends. If that is past the end of the bytes, it is not whole.
func (vm *VM) putText(args arguments) value {
	pointer, length := vm.locate(args[0])
	start := int(word(args[1]))
	end := start
	putHeader := func(at int, tag uint32, size int) (room []byte) {
		if at+fieldHeader+size > int(length) {
			return nil
		}
		room = vm.view(pointer, length)[at:]
		le.PutUint16(room, uint16(tag))
		le.PutUint32(room[2:], uint32(size))
		return room[fieldHeader:]
	}
	put := func(tag uint32, v value) bool {
		return vm.withText(v, func(text []byte) {
			copy(putHeader(end, tag, len(text)), text)
			end += fieldHeader + len(text)
		})
	}

	var converted bool
	if args[4] == undefined {
		converted = put(word(args[2]), args[3])
	} else {
		end += fieldHeader
		converted = put(1, args[3]) && put(2, args[4])
		putHeader(start, word(args[2]), end-start-fieldHeader)
	}
	if !converted {
		return exception
	}
	return newNumber(float64(end))
}
