package catalog

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/pluggable"
	"github.com/berth/berth/internal/postgres"
	"github.com/berth/berth/internal/yamlfile"
)

const openAgainWait = 100 * time.Millisecond

// openWhenUp is [Catalog.open], tried until ctx ends for as long as the component's server is not there.
func (ld *loader) openWhenUp(ctx context.Context, componentType string, spec components.Spec) (components.Component, func(), error) {
	var away error
	for {
		late := socketIsLate(componentType, spec.Env)
		component, release, err := ld.catalog.open(ctx, componentType, spec)
		switch {
		case err == nil:
			return component, release, nil
		case ctx.Err() != nil && away != nil:
			return nil, nil, fmt.Errorf("it did not come up within its initTimeout: %w", away)
		case ctx.Err() != nil || !late && !unreachable(err):
			return nil, nil, err
		case away == nil:
			ld.scope.Logger.Info("waiting for a component's server", "component", spec.Name, "error", err)
		}
		away = err
		select {
		case <-time.After(openAgainWait):
		case <-ctx.Done():
		}
	}
}

// socketIsLate reports whether a type may be that of a pluggable component that is not listening yet.
func socketIsLate(componentType string, env []string) bool {
	if _, inHelper := helperType(componentType, env); inHelper || isBuiltIn(componentType) {
		return false
	}
	socket, err := pluggable.Socket(componentType, env)
	if err != nil {
		misspelt := yamlfile.Nearest(componentType, slices.Collect(maps.Keys(componentTypes))) != ""
		return !misspelt && !errors.Is(err, components.ErrUnsupported)
	}
	conn, err := net.Dial("unix", socket)
	return err != nil || conn.Close() != nil
}

func unreachable(err error) bool {
	_, onNetwork := errors.AsType[*net.OpError](err)
	return onNetwork || postgres.IsStarting(err) || status.Code(err) == codes.Unavailable
}
