//go:build wasip1

// Filter is middleware with the http-wasm ABI. The header X-Do says what it does.
package main

import (
	"strconv"
	"strings"
	"unsafe"
)

const (
	request, response = 0, 1
	bufferResponse    = 2
)

//go:wasmimport http_handler enable_features
func enableFeatures(features uint32) uint32

//go:wasmimport http_handler get_config
func getConfig(buffer unsafe.Pointer, limit uint32) uint32

//go:wasmimport http_handler get_uri
func getURI(buffer unsafe.Pointer, limit uint32) uint32

//go:wasmimport http_handler set_uri
func setURI(uri string)

//go:wasmimport http_handler get_header_values
func getHeaderValues(kind uint32, name string, buffer unsafe.Pointer, limit uint32) uint64

//go:wasmimport http_handler set_header_value
func setHeaderValue(kind uint32, name, value string)

//go:wasmimport http_handler read_body
func readBody(kind uint32, buffer unsafe.Pointer, limit uint32) uint64

//go:wasmimport http_handler write_body
func writeBody(kind uint32, body string)

//go:wasmimport http_handler get_status_code
func getStatusCode() uint32

//go:wasmimport http_handler set_status_code
func setStatusCode(status uint32)

var buffer [256]byte

func text(get func(unsafe.Pointer, uint32) uint32) string {
	return string(buffer[:get(unsafe.Pointer(&buffer), uint32(len(buffer)))])
}

func order() string {
	return strings.TrimSuffix(text(func(to unsafe.Pointer, limit uint32) uint32 {
		return uint32(getHeaderValues(request, "x-do", to, limit))
	}), "\x00")
}

func body(kind uint32) (all string) {
	for {
		result := readBody(kind, unsafe.Pointer(&buffer), 4) // so that it takes several reads
		if all += string(buffer[:uint32(result)]); result>>32 == 1 {
			return all
		}
	}
}

//go:wasmexport handle_request
func handleRequest() uint64 {
	setHeaderValue(response, "X-Config", text(getConfig))
	switch order() {
	case "refuse":
		setStatusCode(401)
		writeBody(response, "refused "+text(getURI))
		return 0
	case "rewrite":
		setURI(strings.Replace(text(getURI), "old", "echo", 1))
		writeBody(request, strings.ToUpper(body(request)))
		enableFeatures(bufferResponse)
	case "preface":
		writeBody(response, "first, ")
	case "spin":
		for { //nolint:staticcheck // the deadline must stop it
		}
	}
	return 7<<32 | 1
}

//go:wasmexport handle_response
func handleResponse(note, _ uint32) {
	if do := order(); do == "rewrite" || do == "late" {
		writeBody(response, strconv.Itoa(int(note))+" "+strconv.Itoa(int(getStatusCode()))+" "+body(response))
		setStatusCode(201)
	}
}

func main() {}
