package berthtest_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/berthtest"
)

func init() {
	berth.HandleFunc("/may/{user}", func(w berth.ResponseWriter, r *berth.Request) error {
		access := berth.Access{Principal: berth.Principal{ID: r.PathValue("user")}, Resource: berth.Resource{Kind: "Book"}, Action: "read"}
		allowed, checkErr := access.Check()
		condition, filterErr := access.Filter()
		fmt.Fprintf(w, "%t %s", allowed, condition)
		return errors.Join(checkErr, filterErr)
	})
}

func TestGatekeeperDeniesUntilToldOtherwise(t *testing.T) {
	host := berthtest.New(t)
	if got := string(host.Invoke("GET", "/may/u1", "").Body); got != `false {"or":[]}` {
		t.Errorf("at first: %s", got)
	}
	host.OnCheck(func(a abi.Access) bool { return a.PrincipalID == "u1" && a.Kind == "Book" })
	host.OnFilter(func(abi.Access) string { return "{}" })
	if got := string(host.Invoke("GET", "/may/u1", "").Body); got != "true {}" {
		t.Errorf("then: %s", got)
	}
}
