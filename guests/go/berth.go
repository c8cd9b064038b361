// Package berth is the SDK for writing Berth handlers in Go.
//
//	func init() {
//		berth.HandleFunc("GET /hello/{name}", func(w berth.ResponseWriter, r *berth.Request) error {
//			_, err := fmt.Fprintf(w, "Hello, %s", r.PathValue("name"))
//			return err
//		})
//	}
//
//	func main() {}
//
// Build it with stock Go:
//
//	GOOS=wasip1 GOARCH=wasm go build -buildmode=c-shared -o hello.wasm
//
// Register handlers in init: main never runs. An instance serves one call at a
// time, and the host starts and discards instances as it likes, so keep nothing
// in variables that you cannot rebuild.
//
// A handler is a transaction. Its state writes and published events take effect
// together when it returns nil, and not at all otherwise. If a key that it read
// has changed by then, it runs again. [Invoke], [Fetch] and locks act at once,
// and so may repeat.
//
// Package berthtest runs handlers under plain go test.
package berth

import (
	"errors"
	"fmt"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// CodeOf tells what kind of failure the host reported. It returns 0 for an
// error that did not come from the host.
func CodeOf(err error) abi.Code {
	if failure, ok := errors.AsType[*abi.Error](err); ok {
		return failure.Code
	}
	return 0
}

// Logf writes a line to the host's log, with the app's id and the call's trace id.
// Standard output and standard error are logged too.
func Logf(format string, args ...any) {
	// A line that the host refuses is over the log limit, which the host reports.
	_ = link.Call(abi.OpLog, &abi.Log{Message: fmt.Sprintf(format, args...)}, nil)
}

func toMap(pairs []abi.Pair) map[string]string {
	if len(pairs) == 0 {
		return nil
	}
	m := make(map[string]string, len(pairs))
	for _, pair := range pairs {
		m[pair.Name] = pair.Value
	}
	return m
}

func valueOf(pairs []abi.Pair, name string) string {
	for _, pair := range pairs {
		if pair.Name == name {
			return pair.Value
		}
	}
	return ""
}
