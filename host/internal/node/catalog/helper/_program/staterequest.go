package main

import (
	"bytes"
	"encoding/json"
	"math/big"
	"strconv"

	"github.com/dapr/components-contrib/state"
	pb "github.com/dapr/dapr/pkg/proto/components/v1"
)

// bulkParallelism is how many keys are worked on at once, in a store that has no bulk calls of its own.
const bulkParallelism = 32

var (
	concurrencies = map[pb.StateOptions_StateConcurrency]string{
		pb.StateOptions_CONCURRENCY_FIRST_WRITE: state.FirstWrite, pb.StateOptions_CONCURRENCY_LAST_WRITE: state.LastWrite,
	}
	consistencies = map[pb.StateOptions_StateConsistency]string{
		pb.StateOptions_CONSISTENCY_STRONG: state.Strong, pb.StateOptions_CONSISTENCY_EVENTUAL: state.Eventual,
	}
)

func each[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}

func toETag(etag *string) *pb.Etag {
	if etag == nil {
		return nil
	}
	return &pb.Etag{Value: *etag}
}

func fromETag(etag *pb.Etag) *string {
	if etag == nil {
		return nil
	}
	return &etag.Value
}

func getRequest(in *pb.GetRequest) state.GetRequest {
	return state.GetRequest{Key: in.GetKey(), Metadata: writable(in.GetMetadata()), Options: state.GetStateOption{Consistency: consistencies[in.GetConsistency()]}}
}

func deleteRequest(in *pb.DeleteRequest) state.DeleteRequest {
	return state.DeleteRequest{Key: in.GetKey(), ETag: fromETag(in.GetEtag()), Metadata: writable(in.GetMetadata()), Options: state.DeleteStateOption{
		Concurrency: concurrencies[in.GetOptions().GetConcurrency()], Consistency: consistencies[in.GetOptions().GetConsistency()],
	}}
}

func setRequest(in *pb.SetRequest) state.SetRequest {
	request := state.SetRequest{Key: in.GetKey(), Value: valueOf(in), ETag: fromETag(in.GetEtag()), Metadata: writable(in.GetMetadata()), Options: state.SetStateOption{
		Concurrency: concurrencies[in.GetOptions().GetConcurrency()], Consistency: consistencies[in.GetOptions().GetConsistency()],
	}}
	if given := in.GetMetadata()["contentType"]; given != "" {
		request.ContentType = &given
	}
	return request
}

// valueOf decodes what was saved as JSON, as Dapr does, so that a store keeps it as a document that
// can be queried. All else stays bytes, and so does a document with a number that decoding would round.
func valueOf(in *pb.SetRequest) any {
	data := append([]byte{}, in.GetValue()...) // never nil, which some stores refuse
	if in.GetContentType() != "application/json" && in.GetMetadata()["contentType"] != "application/json" {
		return data
	}
	var document any
	if json.Unmarshal(data, &document) != nil || document == nil || document == "" || rounds(data) {
		return data
	}
	return document
}

// rounds reports whether valid JSON has a number that does not come back the same from a float64.
func rounds(document []byte) bool {
	decoder := json.NewDecoder(bytes.NewReader(document))
	decoder.UseNumber()
	for {
		token, err := decoder.Token()
		if err != nil {
			return false
		}
		if number, ok := token.(json.Number); ok && len(number) > 15 { // a float64 holds any 15 digits
			nearest, _ := number.Float64()
			given, _, err := big.ParseFloat(string(number), 10, 1024, big.ToNearestEven)
			kept, _, _ := big.ParseFloat(strconv.FormatFloat(nearest, 'e', -1, 64), 10, 1024, big.ToNearestEven)
			if err != nil || given.Cmp(kept) != 0 {
				return true
			}
		}
	}
}
