// Command librarian is a guest that asks the gatekeeper, and makes calls that it may guard.
package main

import (
	"cmp"
	"encoding/json"
	"fmt"

	berth "github.com/berth/berth/guests/go"
)

func init() {
	berth.HandleFunc("/may/{user}/{action}", func(w berth.ResponseWriter, r *berth.Request) error {
		access := berth.Access{
			Principal: berth.Principal{ID: cmp.Or(r.Header.Get("User"), r.PathValue("user")), Roles: []string{"user"}},
			Resource:  berth.Resource{Kind: "Book", Attr: json.RawMessage(`{"authorId":"u1"}`)},
			Action:    r.PathValue("action"),
		}
		allowed, err := access.Check()
		if err != nil {
			return err
		}
		condition, err := access.Filter()
		fmt.Fprintf(w, "%t %s", allowed, condition)
		return err
	})
	berth.HandleFunc("/note/{key}", func(w berth.ResponseWriter, r *berth.Request) error {
		if err := berth.Store("statestore").Set(r.PathValue("key"), []byte("1")); err != nil {
			return berth.Errorf(403, "code %d: %v", berth.CodeOf(err), err)
		}
		return nil
	})
}

func main() {}
