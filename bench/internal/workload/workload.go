// Package workload is what the benchmarks tell the load generator, and what it tells them.
package workload

import "time"

// Load is one request, to be made over and over.
type Load struct {
	// URL is http://…, or grpc://host:port/package.Service/Method with Body as the encoded message.
	URL    string
	Method string
	Body   []byte

	// Every reply must have this status and body. gRPC has no status to give.
	Status int
	Reply  []byte
	// ReplyGoesOn says that Reply is only the start, because an id follows it.
	ReplyGoesOn bool

	Connections int
	Duration    time.Duration
}

// Result is what a Load came to.
type Result struct {
	Requests int
	Started  time.Time
	Elapsed  time.Duration
	P50, P99 time.Duration
}

// Rate returns the requests of each second.
func (r Result) Rate() float64 { return float64(r.Requests) / r.Elapsed.Seconds() }

// Bytes is a gRPC codec for messages that are already encoded.
type Bytes struct{}

// Name implements encoding.Codec.
func (Bytes) Name() string { return "proto" }

// Marshal implements encoding.Codec.
func (Bytes) Marshal(message any) ([]byte, error) { return *message.(*[]byte), nil }

// Unmarshal implements encoding.Codec.
func (Bytes) Unmarshal(data []byte, message any) error {
	*message.(*[]byte) = append([]byte(nil), data...)
	return nil
}
