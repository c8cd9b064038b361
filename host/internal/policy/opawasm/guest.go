package opawasm

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"

	"github.com/berth/berth/host/internal/sandbox"
)

func cString(inst *sandbox.Instance, address uint64) ([]byte, error) {
	start := uint32(address)
	rest, err := inst.View(start, inst.MemorySize()-start)
	if err != nil {
		return nil, err
	}
	text, _, _ := bytes.Cut(rest, []byte{0})
	return text, nil
}

// guest makes the calls that are off the hot path. The first failure sticks.
type guest struct {
	ctx  context.Context
	inst *sandbox.Instance
	err  error
}

func (g *guest) call(export string, args ...uint64) uint64 {
	stack := append(args, 0)
	if g.err == nil {
		g.err = g.inst.Call(g.ctx, export, stack)
	}
	return uint64(uint32(stack[0]))
}

// dump returns a value as text, which is valid until the next call.
func (g *guest) dump(value uint64) (text []byte) {
	if address := g.call("opa_json_dump", value); g.err == nil {
		text, g.err = cString(g.inst, address)
	}
	return text
}

func (g *guest) parse(text []byte) uint64 {
	address := g.call("opa_malloc", uint64(len(text)))
	if g.err == nil {
		g.err = g.inst.Write(uint32(address), text)
	}
	value := g.call("opa_json_parse", address, uint64(len(text)))
	if g.err == nil && value == 0 {
		g.err = errors.New("the module cannot parse a value")
	}
	return value
}

// numbering calls an export that maps names to numbers.
func (g *guest) numbering(export string) (numbers map[string]uint64) {
	if text := g.dump(g.call(export)); g.err == nil {
		g.err = json.Unmarshal(text, &numbers)
	}
	return numbers
}
