// Command guest is the Go module that the sandbox's tests and benchmarks run.
package main

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"net"
	"os"
	"time"
)

func main() {}

var calls int32

//go:wasmexport count
func count() int32 {
	calls++
	return calls
}

//go:wasmexport spin
func spin() {
	for {
		calls++
	}
}

var hoard [][]byte

//go:wasmexport hog
func hog() {
	for {
		hoard = append(hoard, make([]byte, 1<<20))
	}
}

//go:wasmexport explode
func explode() { panic("the fuse was lit") }

//go:wasmexport quit
func quit() { os.Exit(3) }

//go:wasmexport sleep
func sleep(nanoseconds int64) int64 {
	began := time.Now()
	time.Sleep(time.Duration(nanoseconds))
	return int64(time.Since(began))
}

//go:wasmexport now
func now() int64 { return time.Now().UnixNano() }

//go:wasmexport random
func random() uint64 {
	var bytes [8]byte
	rand.Read(bytes[:])
	return binary.LittleEndian.Uint64(bytes[:])
}

//go:wasmexport look_around
func lookAround() {
	_, readErr := os.ReadDir("/")
	writeErr := os.WriteFile("note", nil, 0o600)
	_, socketErr := net.FileListener(os.NewFile(3, "socket"))
	fmt.Printf("env=%d read=%t write=%t socket=%t", len(os.Environ()), readErr == nil, writeErr == nil, socketErr == nil)
	fmt.Fprint(os.Stderr, "done")
}

//go:wasmexport tight_loop
func tightLoop(rounds uint32) uint64 {
	x := uint64(1)
	for i := range uint64(rounds) {
		x = x*31 + i
	}
	return x
}

type order struct {
	ID    string `json:"id"`
	Total int    `json:"total"`
	Items []struct {
		SKU      string `json:"sku"`
		Quantity int    `json:"quantity"`
		Price    int    `json:"price"`
	} `json:"items"`
}

//go:wasmexport json_handler
func jsonHandler(quantity uint32) uint64 {
	request := fmt.Appendf(nil, `{"id":"o-1","items":[{"sku":"tea","quantity":%d,"price":450},{"sku":"cup","quantity":2,"price":1200}]}`, quantity)
	var o order
	if err := json.Unmarshal(request, &o); err != nil {
		panic(err)
	}
	for _, item := range o.Items {
		o.Total += item.Quantity * item.Price
	}
	reply, _ := json.Marshal(o)
	return uint64(crc32.ChecksumIEEE(reply))
}
