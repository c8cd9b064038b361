package statequery

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/berth/berth/internal/filter"
)

const (
	// maxOperators bounds the work that a filter does for each key.
	maxOperators = 1000
	maxFilter    = 1 << 20
	maxDaprDepth = 64
)

// ParseFilter reads a filter in the gatekeeper's form or in Dapr's. None at all holds for everything.
func ParseFilter(text []byte) (e filter.Expr, err error) {
	switch text = bytes.TrimSpace(text); {
	case len(text) == 0 || string(text) == "null":
		return filter.Everything, nil
	case len(text) > maxFilter || bytes.Count(text, []byte("{")) > 2*maxOperators:
		return e, fmt.Errorf("%w: a filter may have %d MiB and about %d operators", ErrTooCostly, maxFilter>>20, maxOperators)
	}
	if text, err = fromDapr(text, maxDaprDepth); err == nil {
		e, err = filter.Parse(text)
	}
	if err != nil {
		return e, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return e, nil
}

var daprComparisons = map[string]filter.Op{
	"EQ": filter.Eq, "NEQ": filter.Ne, "LT": filter.Lt, "LTE": filter.Lte, "GT": filter.Gt, "GTE": filter.Gte, "IN": filter.In,
}

// fromDapr turns {"EQ":{"a":1}} into {"a":{"eq":1}}. It leaves alone what does not start with one of Dapr's operators.
func fromDapr(text []byte, depth int) ([]byte, error) {
	var outer object
	if json.Unmarshal(text, &outer) != nil || len(outer) != 1 {
		return text, nil
	}
	for name, operand := range outer {
		if op, compares := daprComparisons[name]; compares {
			return daprComparison(name, op, operand)
		} else if name != "AND" && name != "OR" {
			break
		}
		var operands []json.RawMessage
		if json.Unmarshal(operand, &operands) != nil || depth == 0 {
			return nil, fmt.Errorf("%s takes a list of filters, nested at most %d deep", name, maxDaprDepth)
		}
		for i := range operands {
			var err error
			if operands[i], err = fromDapr(operands[i], depth-1); err != nil {
				return nil, err
			}
		}
		return json.Marshal(map[string][]json.RawMessage{strings.ToLower(name): operands})
	}
	return text, nil
}

func daprComparison(name string, op filter.Op, operand []byte) ([]byte, error) {
	var pair object
	if json.Unmarshal(operand, &pair) != nil || len(pair) != 1 {
		return nil, errors.New(name + " takes one attribute with its value")
	}
	turned := map[string]map[filter.Op]json.RawMessage{}
	for attribute, wanted := range pair {
		turned[attribute] = map[filter.Op]json.RawMessage{op: wanted}
	}
	return json.Marshal(turned)
}

// Parse reads Dapr's query document, which here may also have a prefix.
func Parse(text []byte) (q Query, prefix string, err error) {
	var document struct {
		Prefix string          `json:"prefix"`
		Filter json.RawMessage `json:"filter"`
		Sort   []struct {
			Key   string `json:"key"`
			Order string `json:"order"`
		} `json:"sort"`
		Page struct {
			Limit int    `json:"limit"`
			Token string `json:"token"`
		} `json:"page"`
	}
	if err := json.Unmarshal(text, &document); err != nil {
		return q, "", fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	q.Limit, q.Token = document.Page.Limit, document.Page.Token
	for _, by := range document.Sort {
		direction, known := map[string]string{"": "", "ASC": "", "DESC": "-"}[strings.ToUpper(by.Order)]
		if !known || strings.HasPrefix(by.Key, "-") {
			return q, "", fmt.Errorf("%w: a sort has a key that does not start with a dash, and the order ASC or DESC", ErrMalformed)
		}
		q.Sort = append(q.Sort, direction+by.Key)
	}
	q.Filter, err = ParseFilter(document.Filter)
	return q, document.Prefix, err
}
