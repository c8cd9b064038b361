package measure

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/berth/berth/host/cli/internal/measure/work"
	"github.com/berth/berth/host/cli/internal/project"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/wire/envelope"
)

var (
	//go:embed guest/main.go
	guestSource []byte
	//go:embed work/work.go
	workSource []byte
)

// Compare times the same work natively and in a guest. Without Go to build the
// guest with, it measures the policies, and says that it skipped the rest.
func Compare(ctx context.Context, options Options) (result Comparison, err error) {
	result = Comparison{Machine: thisMachine(), Rounds: options.Rounds}
	scratch, err := os.MkdirTemp("", "berth-bench")
	if err != nil {
		return result, err
	}
	defer os.RemoveAll(scratch)
	err = writeFiles(scratch, map[string][]byte{
		"keys/zeros": work.Key,
		"resources/keys.yaml": fmt.Appendf(nil, `{apiVersion: dapr.io/v1alpha1, kind: Component, metadata: {name: keys},
  spec: {type: crypto.dapr.localstorage, metadata: [{name: path, value: %q}]}}`, filepath.Join(scratch, "keys")),
		"resources/resiliency.yaml": []byte(benchResiliency),
	})
	if err != nil {
		return result, err
	}
	r, err := startRig(ctx, scratch, Setup{ResourcePaths: []string{filepath.Join(scratch, "resources")}})
	if err != nil {
		return result, err
	}
	defer r.Close()

	options.Progress("building the guest")
	switch result.Works, err = r.handlerWorks(ctx, scratch); {
	case errors.Is(err, project.ErrToolchain):
		result.Skipped = "the handlers were not measured, since " + err.Error()
	case err != nil:
		return result, err
	}
	options.Progress("compiling the policies")
	check, closePolicy, err := policyWork(ctx)
	if err != nil {
		return result, err
	}
	defer closePolicy()
	result.Works = slices.Concat(result.Works, []Work{check, r.resiliencyWork()})
	return result, interleave(ctx, result.Works, options)
}

func buildGuest(ctx context.Context, scratch string) ([]byte, error) {
	language, err := project.Named("go")
	if err != nil {
		return nil, err
	}
	p, err := project.Create(filepath.Join(scratch, appID), language)
	if err != nil {
		return nil, err
	}
	err = writeFiles(p.Dir, map[string][]byte{
		"main.go":      bytes.Replace(guestSource, []byte("github.com/berth/berth/host/cli/internal/measure"), []byte(appID), 1),
		"work/work.go": workSource,
	})
	if err != nil {
		return nil, err
	}
	var log strings.Builder
	module := filepath.Join(scratch, "bench.wasm")
	if err := p.Build(ctx, module, &log); err != nil {
		return nil, fmt.Errorf("%w%s", err, strings.TrimRight("\n"+log.String(), "\n"))
	}
	return os.ReadFile(module)
}

func (r rig) handlerWorks(ctx context.Context, scratch string) ([]Work, error) {
	wasm, err := buildGuest(ctx, scratch)
	if err != nil {
		return nil, err
	}
	if _, err := r.Deploy(ctx, appID, wasm, wasmapp.Settings{Grants: wasmapp.Grants{Keys: []string{"keys/zeros"}}}); err != nil {
		return nil, err
	}
	order, priced, nothing, id := []byte(work.Order), []byte(work.Priced), []byte{}, []byte("e-1")
	if err := r.State.Save(ctx, r.Caller, "statestore", []state.Write{{Key: "order", Value: order}}); err != nil {
		return nil, err
	}
	event := envelope.Append(nil, []envelope.Attribute{
		{Name: "id", Value: string(id)}, {Name: "source", Value: appID}, {Name: "type", Value: "orders"}, {Name: "time", Value: "2026-01-02T03:04:05Z"},
	}, "application/json", fmt.Appendf(nil, "[%s,%[1]s,%[1]s]", order))
	tag, err := work.Seal(nil)

	native := func(name string, do func([]byte) ([]byte, error), input, want []byte) *Path {
		return &Path{Name: name, run: func(context.Context) error {
			got, err := do(input)
			return expect(got, err, want)
		}}
	}
	guest := func(name, path string, input, want []byte) *Path {
		return &Path{Name: name, Guest: true, run: func(ctx context.Context) error {
			return r.call(ctx, Call{Verb: http.MethodPost, Path: path, Body: input, Reply: want})
		}}
	}
	parse := func(text []byte) ([]byte, error) {
		var e envelope.Event
		err := e.Parse(text)
		return e.ID(), err
	}
	get := func([]byte) ([]byte, error) {
		item, err := r.State.Get(ctx, r.Caller, "statestore", "order")
		return item.Value, err
	}
	return []Work{
		{"Empty call", []*Path{
			native("Go function", func([]byte) ([]byte, error) { return nil, nil }, nil, nothing),
			guest("guest handler", "/empty", nil, nothing),
		}},
		{"JSON handler", []*Path{native("Go function", work.Price, order, priced), guest("guest handler", "/price", order, priced)}},
		{"Parse a 1 KB envelope", []*Path{
			native("the host's parser", parse, event, id),
			native("encoding/json", work.EventID, event, id),
			guest("encoding/json in a guest", "/envelope", event, id),
		}},
		{"Read a key", []*Path{native("the state block", get, nil, order), guest("guest handler", "/get", nil, order)}},
		{"Encrypt 16 KiB", []*Path{
			native("Go's AES-GCM", work.Seal, nil, tag),
			guest("a guest calling the host", "/seal-on-host", nil, tag),
			guest("Go's AES-GCM in a guest", "/seal", nil, tag),
		}},
	}, err
}
