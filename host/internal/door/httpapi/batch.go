package httpapi

import (
	"encoding/json"

	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/jsonscan"
)

// batch is a list that is counted before it is decoded. A body full of "{},"
// would otherwise take a hundred times its size before a block could refuse it.
type batch[T any] []T

func (b *batch[T]) UnmarshalJSON(data []byte) error {
	// Each element takes two bytes at least, so a short list needs no counting.
	for count, elements := 0, jsonscan.Array(data); len(data) > 2*state.MaxBatch && elements.Next(); {
		if count++; count > state.MaxBatch {
			return fault.TooLarge.Errorf("the list is over the limit of %d in one call", state.MaxBatch)
		}
	}
	return json.Unmarshal(data, (*[]T)(b))
}
