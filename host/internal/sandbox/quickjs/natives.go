package quickjs

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"hash"
	"slices"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// natives are what a script cannot do by itself, or only slowly. Stored modules call
// them by name, so none is ever removed or changed. Misusing one traps.
var natives = [...]struct {
	name string
	call func(vm *VM, args arguments) value
}{
	{"runJobs", (*VM).runJobs},
	{"settle", (*VM).settle},
	{"retire", (*VM).retire},
	{"now", (*VM).now},
	{"sleep", (*VM).sleep},
	{"random", (*VM).random},
	{"address", (*VM).address},
	{"encode", (*VM).encode},
	{"decode", (*VM).decode},
	{"fieldAt", (*VM).fieldAt},
	{"fieldText", (*VM).fieldText},
	{"putText", (*VM).putText},
	{"digest", (*VM).digest},
	{"url", (*VM).url},
	{"mapStack", (*VM).mapStack},
}

// runJobs() runs promises' reactions until none is left.
func (vm *VM) runJobs(arguments) value {
	for {
		switch ran := int32(vm.call("JS_ExecutePendingJob", uint64(vm.Runtime), uint64(vm.Scratch))); {
		case ran == 0:
			return undefined
		case ran < 0:
			return exception
		}
	}
}

// settle(promise) is runJobs, and returns the promise's value if it has one by then, or else the promise.
func (vm *VM) settle(args arguments) value {
	switch {
	case vm.runJobs(nil) == exception:
		return exception
	case vm.stateOf(args[0]) == fulfilled:
		return vm.inContext("JS_PromiseResult", args[0])
	}
	return vm.inContext("JS_DupValue", args[0])
}

// retire() makes this call the instance's last.
func (vm *VM) retire(arguments) value {
	vm.retired = true
	return undefined
}

// now() returns the milliseconds since the instance started.
func (vm *VM) now(arguments) value {
	vm.Observe()
	return newNumber(float64(time.Since(vm.born).Microseconds()) / 1000)
}

// sleep(milliseconds)
func (vm *VM) sleep(args arguments) value {
	const longest = 1 << 40
	vm.Observe()
	vm.machine.Sleep(time.Duration(min(number(args[0]), longest) * float64(time.Millisecond)))
	return undefined
}

// random(bytes) fills up to 64 KiB.
func (vm *VM) random(args arguments) value {
	vm.Observe()
	into := vm.bytes(args[0])
	_, _ = rand.Read(into[:min(len(into), 64<<10)]) // it never fails
	return undefined
}

// address(bytes) returns a pointer for an import or an export. The bytes never move.
func (vm *VM) address(args arguments) value {
	pointer, _ := vm.locate(args[0])
	return newNumber(float64(pointer))
}

// encode(text) returns it as UTF-8.
func (vm *VM) encode(args arguments) value {
	result := exception
	vm.withText(args[0], func(text []byte) { result = vm.newBytes(text) })
	return result
}

// decode(bytes, start, end, strict) returns text. For bad UTF-8 that has U+FFFD in it, or if strict is undefined.
func (vm *VM) decode(args arguments) value {
	pointer, length := vm.locate(args[0])
	start := word(args[1])
	text := vm.view(pointer, length)[start:word(args[2])]
	if args[3] == yes && !utf8.Valid(text) {
		return undefined
	}
	return vm.textAt(pointer+start, text)
}

// textAt makes a string of bytes that are in the engine's memory.
func (vm *VM) textAt(pointer uint32, text []byte) value {
	if utf8.Valid(text) {
		return vm.inContext("JS_NewStringLen", uint64(pointer), uint64(len(text)))
	}
	mended, err := unicode.UTF8.NewDecoder().Bytes(text)
	must(err)
	return vm.newText(mended)
}

func hashNamed(name string) func() hash.Hash {
	switch name {
	case "SHA-1":
		return sha1.New
	case "SHA-256":
		return sha256.New
	case "SHA-384":
		return sha512.New384
	case "SHA-512":
		return sha512.New
	}
	panic(errors.New("the host has no hash named " + name))
}

// digest(hash, bytes, key) returns a digest or, if there is a key, an HMAC.
func (vm *VM) digest(args arguments) value {
	newHash := hashNamed(vm.text(args[0], len("SHA-256")))
	sum := newHash()
	if args[2] != undefined {
		sum = hmac.New(newHash, vm.bytes(args[2]))
	}
	for chunk := range slices.Chunk(vm.bytes(args[1]), 1<<20) {
		if vm.machine.Overdue() {
			break // the call has failed, whatever it goes on to do
		}
		sum.Write(chunk)
	}
	return vm.newBytes(sum.Sum(nil))
}

// mapStack(text) returns up to 8 KiB of it, with the user's files and lines in any stack traces.
func (vm *VM) mapStack(args arguments) value {
	vm.Observe() // what it reads is no part of the script
	return vm.newText([]byte(vm.machine.MapStack(vm.text(args[0], maxStack))))
}
