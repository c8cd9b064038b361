package pluggable

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"

	componentspb "github.com/dapr/dapr/pkg/proto/components/v1"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/berth/berth/components"
)

// Query implements [components.Querier].
func (s *stateStore) Query(ctx context.Context, document []byte) (entries []components.Entry, token string, err error) {
	if s.queries == nil {
		return nil, "", fmt.Errorf("queries are %w", components.ErrUnsupported)
	}
	query, err := queryOf(document)
	if err != nil {
		return nil, "", components.WithFate(components.Refused, fmt.Errorf("the query cannot be read: %w", err))
	}
	reply, err := s.queries.Query(ctx, &componentspb.QueryRequest{Query: query, Metadata: components.MetadataOf(ctx)})
	for _, item := range reply.GetItems() {
		if item.GetError() != "" {
			return nil, "", errors.New(item.GetError())
		}
		entries = append(entries, components.Entry{Key: item.GetKey(), Item: components.Item{Found: true, Value: item.GetData(), ETag: item.GetEtag().GetValue()}})
	}
	return entries, reply.GetToken(), plain(err)
}

// plainPath is what a query may name a field by. Some stores write it into their own query language as it is.
var plainPath = regexp.MustCompile(`^[\pL\pN_-]+(\.[\pL\pN_-]+)*$`)

func checkPath(path string) error {
	if !plainPath.MatchString(path) {
		return fmt.Errorf("the field %.100q must be letters, digits, dashes and underscores, with dots between its parts", path)
	}
	return nil
}

type filter map[string]json.RawMessage

func (f filter) check(depth int) error {
	const maxDepth = 32
	if depth > maxDepth {
		return fmt.Errorf("a filter may be nested %d deep", maxDepth)
	}
	for operator, operand := range f {
		var err error
		if operator == "AND" || operator == "OR" {
			var parts []filter
			err = json.Unmarshal(operand, &parts)
			for _, part := range parts {
				err = cmp.Or(err, part.check(depth+1))
			}
		} else {
			var fields map[string]json.RawMessage
			err = json.Unmarshal(operand, &fields)
			for path := range fields {
				err = cmp.Or(err, checkPath(path))
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func queryOf(document []byte) (*componentspb.Query, error) {
	var given struct {
		Filter filter
		Sort   []struct{ Key, Order string }
		Page   struct {
			Limit int64
			Token string
		}
	}
	if err := json.Unmarshal(document, &given); err != nil {
		return nil, err
	}
	query := &componentspb.Query{Filter: map[string]*anypb.Any{}, Pagination: &componentspb.Pagination{Limit: given.Page.Limit, Token: given.Page.Token}}
	for operator, operand := range given.Filter {
		query.Filter[operator] = &anypb.Any{Value: operand} // as Dapr sends it
	}
	for _, by := range given.Sort {
		order, known := componentspb.Sorting_Order_value[cmp.Or(strings.ToUpper(by.Order), "ASC")]
		if !known {
			return nil, fmt.Errorf("the order %.40q is neither ASC nor DESC", by.Order)
		}
		if err := checkPath(by.Key); err != nil {
			return nil, err
		}
		query.Sort = append(query.Sort, &componentspb.Sorting{Key: by.Key, Order: componentspb.Sorting_Order(order)})
	}
	return query, given.Filter.check(1)
}
