package app

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/observe/telemetry"
)

// Messages have few headers and hardly ever one of those below, so these
// functions go through the headers, and do not look up each name.

// StripHopByHop removes the headers that describe one connection and not the message.
func StripHopByHop(header http.Header) {
	for name, values := range header {
		switch name {
		case "Connection":
			for listed := range strings.SplitSeq(strings.Join(values, ","), ",") {
				header.Del(strings.TrimSpace(listed))
			}
			fallthrough
		case "Proxy-Connection", "Keep-Alive", "Proxy-Authenticate", "Proxy-Authorization", "Http2-Settings", "Te", "Trailer", "Transfer-Encoding", "Upgrade":
			delete(header, name)
		}
	}
}

// StripReserved removes the headers that speak to the host or for it, which an
// app must only ever get from its host.
func StripReserved(header http.Header) {
	for name := range header {
		switch name {
		case "Dapr-Api-Token", "Dapr-App-Id", "Dapr-Caller-App-Id", "Dapr-Caller-Namespace", "Dapr-Callee-App-Id",
			TenantHeader, PrincipalHeader, PublicHeader:
			delete(header, name)
		}
	}
}

// HeaderPairs returns headers as the ABI carries them.
func HeaderPairs(header http.Header) []abi.Pair {
	pairs := make([]abi.Pair, 0, len(header))
	for name, values := range header {
		for _, value := range values {
			pairs = append(pairs, abi.Pair{Name: name, Value: value})
		}
	}
	return pairs
}

// GuestHeader returns the headers that a guest set, less those that frame a message.
func GuestHeader(pairs []abi.Pair) http.Header {
	header := make(http.Header, len(pairs))
	for _, pair := range pairs {
		header.Add(pair.Name, pair.Value)
	}
	StripHopByHop(header)
	delete(header, "Content-Length")
	return header
}

// PairMap returns metadata from the ABI as a map, which is nil if there is none.
func PairMap(pairs []abi.Pair) map[string]string {
	if len(pairs) == 0 {
		return nil
	}
	m := make(map[string]string, len(pairs))
	for _, pair := range pairs {
		m[pair.Name] = pair.Value
	}
	return m
}

// AddBaggage gives a message the baggage that ctx carries, unless it has its own.
func AddBaggage(ctx context.Context, header http.Header) {
	if baggage := telemetry.Baggage(ctx); baggage != "" && header["Baggage"] == nil {
		header["Baggage"] = []string{baggage}
	}
}

// BaggageOf returns a message's baggage, which may come in several headers.
func BaggageOf(header http.Header) string { return strings.Join(header["Baggage"], ",") }

// VerbatimHeader holds a gRPC caller's method and query as they were written, where a URL
// cannot. To an HTTP app they are parts of a URL, and to a gRPC app plain text.
const VerbatimHeader = "Berth-Verbatim"

// MapPairs is the reverse of [PairMap], in the order of the names.
func MapPairs(metadata map[string]string) (pairs []abi.Pair) {
	for _, name := range slices.Sorted(maps.Keys(metadata)) {
		pairs = append(pairs, abi.Pair{Name: name, Value: metadata[name]})
	}
	return pairs
}

// ItemFrames returns configuration items as the ABI carries them.
func ItemFrames(items components.ConfigurationItems) (frames []abi.ConfigurationItem) {
	for _, key := range slices.Sorted(maps.Keys(items)) {
		item := items[key]
		frames = append(frames, abi.ConfigurationItem{Key: key, Value: item.Value, Version: item.Version, Metadata: MapPairs(item.Metadata)})
	}
	return frames
}
