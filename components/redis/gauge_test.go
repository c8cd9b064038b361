package redis

import (
	"strings"
	"testing"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/testenv"
)

func TestHandlersThatPublishLeaveRoomForThoseThatTakeTheirEvents(t *testing.T) {
	t.Parallel()
	ctx := components.Finishing(t.Context())
	f := connect(t, testenv.Redis(t, "maxmemory 6mb").Addr, nil)
	var err error
	for event := []components.Message{{Data: []byte(strings.Repeat("x", 8<<10))}}; err == nil; {
		err = f.broker.Publish(ctx, "topic", event)
	}
	wantError(t, err, "% of its maxmemory")
	check(t, f.store.Apply(ctx, []components.StateOp{{Key: "handled", Value: []byte("1")}}))
}
