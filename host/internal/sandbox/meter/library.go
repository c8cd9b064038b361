package meter

// StackPointer is the name under which RewriteLibrary exports the top of the C stack.
const StackPointer = "berth:stack"

// RewriteLibrary is Rewrite for a C library that the host itself drives. Such a library takes
// function pointers, so the callbacks become imports with places at the end of its table.
// It must be linked by LLVM, whose first global is the stack pointer.
func RewriteLibrary(wasm []byte, callbacks []Import) ([]byte, *Info, error) {
	return rewrite(wasm, callbacks)
}

// The callbacks' types and imports follow those of yield.
func (m *module) callbackCount() uint32 { return uint32(len(m.callbacks)) }

func (m *module) appendCallbackTypes(out []byte) []byte {
	for _, callback := range m.callbacks {
		out = append(out, functionType)
		for _, types := range [][]ValueType{callback.Params, callback.Results} {
			out = appendU32(out, uint32(len(types)))
			for _, t := range types {
				out = append(out, byte(t))
			}
		}
	}
	return out
}

func (m *module) appendCallbackImports(out []byte) []byte {
	for i, callback := range m.callbacks {
		out = appendSized(appendSized(out, callback.Module), callback.Name)
		out = appendU32(append(out, kindFunction), m.yieldType()+1+uint32(i))
	}
	return out
}

func (m *module) appendCallbackElements(out []byte) []byte {
	const activeInFirstTable = 0
	out = append(appendI32(append(out, activeInFirstTable, opI32Const), int32(m.info.FirstCallback)), opEnd)
	out = appendU32(out, m.callbackCount())
	for i := range m.callbackCount() {
		out = appendU32(out, m.yieldFunction()+1+i)
	}
	return out
}
