// The guest of berth bench, which builds it from this source on the user's machine.
package main

import (
	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/host/cli/internal/measure/work"
)

func init() {
	serve("/empty", func([]byte) ([]byte, error) { return nil, nil })
	serve("/price", work.Price)
	serve("/envelope", work.EventID)
	serve("/seal", work.Seal)
	serve("/get", func([]byte) ([]byte, error) {
		item, err := berth.Store("statestore").Get("order")
		return item.Value, err
	})
	serve("/seal-on-host", func([]byte) ([]byte, error) {
		sealed, err := berth.Key{Component: "keys", Name: "zeros"}.Seal("A256GCM", work.Nonce, work.Plaintext, nil)
		return sealed.Tag, err
	})
}

func serve(path string, handle func([]byte) ([]byte, error)) {
	berth.HandleFunc(path, func(w berth.ResponseWriter, r *berth.Request) error {
		reply, err := handle(r.Body)
		if err == nil {
			_, err = w.Write(reply)
		}
		return err
	})
}

func main() {}
