package txn

import (
	"context"
	"errors"
	"log/slog"
	"testing"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/internal/yamlfile"
)

func TestARetriedCommitThatConflictsDoesNotRerunTheHandler(t *testing.T) {
	spec, _ := yamlfile.Parse("r.yaml", []byte("policies: {retries: {DefaultRetryPolicy: {duration: 1ms}}}"))
	engine := resiliency.NewEngine(resiliency.Options{Sandbox: sandbox.New(sandbox.Options{}), Logger: slog.New(slog.DiscardHandler)})
	policies, _ := engine.Load(t.Context(), "app", []config.Resiliency{{Spec: spec[0]}})
	store := &scope.Component{Name: "store", Type: "state.redis", Owner: new(scope.Scope)}
	store.Owner.SetResources(&scope.Resources{Resiliency: policies})

	lostReply := errors.New("the connection was reset")
	for _, test := range []struct {
		attempts []error
		want     error
	}{
		{[]error{components.ErrConflict}, components.ErrConflict},
		{[]error{lostReply, nil}, nil},
		{[]error{lostReply, components.ErrDuplicate}, components.ErrDuplicate},
		{[]error{lostReply, components.ErrConflict}, lostReply},
	} {
		left := test.attempts
		err := commitVia(t.Context(), store, "commit", func(context.Context) (err error) {
			err, left = left[0], left[1:]
			return err
		})
		if !errors.Is(err, test.want) || errors.Is(err, components.ErrConflict) != errors.Is(test.want, components.ErrConflict) || len(left) > 0 {
			t.Errorf("%v: got %v", test.attempts, err)
		}
	}
}
