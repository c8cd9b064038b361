package wasmapi

import (
	"bytes"
	"context"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/pubsub"
)

func init() {
	provide(abi.OpPublish, func(ctx context.Context, c call, in *abi.Publish) (abi.Frame, error) {
		return nil, c.PubSub.Stage(ctx, c.Txn, in.Pubsub, in.Topic, pubsub.Publication{
			ContentType: in.ContentType, Data: bytes.Clone(in.Data), Metadata: app.PairMap(in.Metadata),
		})
	})
}
