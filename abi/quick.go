package abi

import (
	"encoding/binary"
	"unsafe"
)

// A Request in and a Response out is most of what a guest does. Between two
// calls its code falls out of the processor's caches, and then each function that
// it enters costs far more than the work in it. So these two frames also have a
// codec of one function each, which the fuzzer holds to the general one.

// readQuickly is DecodeInPlace for a request as a host writes it. For anything
// else it returns false, and the caller starts again.
func (f *Request) readQuickly(data []byte) bool {
	if len(data) > maxFields { // so that it cannot have too many fields
		return false
	}
	for text := unsafe.String(unsafe.SliceData(data), len(data)); len(data) > 0; {
		if len(data) < fieldHeader {
			return false
		}
		tag, end := binary.LittleEndian.Uint16(data), fieldHeader+uint64(binary.LittleEndian.Uint32(data[2:]))
		if end > uint64(len(data)) {
			return false
		}
		value := text[fieldHeader:end]
		switch tag {
		case 1:
			f.Method = value
		case 2:
			f.Path = value
		case 3:
			f.Query = value
		case 5:
			f.Body = data[fieldHeader:end:end]
		case 6:
			f.Peer = value
		case 20:
			f.Tenant = value
		case 7:
			if len(value) != 8 {
				return false
			}
			f.Route = int64(binary.LittleEndian.Uint64(data[fieldHeader:]))
		case 4, 8:
			// A pair: field 1, and then field 2 up to the end.
			if len(value) < 2*fieldHeader || binary.LittleEndian.Uint16(data[fieldHeader:]) != 1 {
				return false
			}
			second := 2*fieldHeader + uint64(binary.LittleEndian.Uint32(data[fieldHeader+2:]))
			if second+fieldHeader > end || binary.LittleEndian.Uint16(data[second:]) != 2 ||
				second+fieldHeader+uint64(binary.LittleEndian.Uint32(data[second+2:])) != end {
				return false
			}
			pairs := &f.Header
			if tag == 8 {
				pairs = &f.Params
			}
			*pairs = append(*pairs, Pair{text[2*fieldHeader : second], text[second+fieldHeader : end]})
		}
		data, text = data[end:], text[end:]
	}
	return true
}

// appendQuickly is Append for a response.
func (f *Response) appendQuickly(dst []byte) []byte {
	if f.Status != 0 {
		dst = binary.LittleEndian.AppendUint64(appendHeader(dst, 1, 8), uint64(f.Status))
	}
	for _, pair := range f.Header {
		dst = appendHeader(dst, 2, 0)
		start := len(dst)
		if pair.Name != "" {
			dst = append(appendHeader(dst, 1, len(pair.Name)), pair.Name...)
		}
		if pair.Value != "" {
			dst = append(appendHeader(dst, 2, len(pair.Value)), pair.Value...)
		}
		binary.LittleEndian.PutUint32(dst[start-4:], uint32(len(dst)-start))
	}
	if f.Body != nil {
		dst = append(appendHeader(dst, 3, len(f.Body)), f.Body...)
	}
	if f.Rollback {
		dst = binary.LittleEndian.AppendUint64(appendHeader(dst, 4, 8), 1)
	}
	return dst
}
