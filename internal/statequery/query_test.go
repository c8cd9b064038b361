package statequery

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

var tickets = []Entry{
	{Key: "t/1", Value: []byte(`{"owner":"ann","rank":10,"open":true,"place":{"city":"Oslo"}}`)},
	{Key: "t/2", Value: []byte(`{"owner":"bob","rank":9.5,"open":false,"place.city":"Rome"}`)},
	{Key: "t/3", Value: []byte(`{"owner":"ann","rank":1e1,"id":7}`)},
	{Key: "t/4", Value: []byte(`{"owner":null,"rank":"10"}`)},
	{Key: "t/5", Value: []byte(`not JSON`)},
	{Key: "t/6", Value: []byte(`{"owner":"é","rank":9007199254740993}`)},
}

func source(maxScanned int) Source {
	return Source{Prefix: "t/", MaxScanned: maxScanned, MaxBytes: 1 << 20, List: func(after string, limit int) (Page, error) {
		rest := slices.DeleteFunc(slices.Clone(tickets), func(e Entry) bool { return e.Key <= after })
		if len(rest) <= limit {
			return Page{Entries: rest}, nil
		}
		return Page{rest[:limit], rest[limit-1].Key}, nil
	}}
}

// pages runs a query to its end, and returns each page's ids.
func pages(document string, maxScanned int) (string, error) {
	q, _, err := Parse([]byte(document))
	var found []string
	for more := true; more && err == nil; more = q.Token != "" {
		var page Page
		page, err = q.Run(source(maxScanned))
		ids := ""
		for _, entry := range page.Entries {
			ids += strings.TrimPrefix(entry.Key, "t/")
		}
		found, q.Token = append(found, ids), page.Next
	}
	return strings.Join(found, " "), err
}

func TestQueries(t *testing.T) {
	for document, want := range map[string]string{
		`{}`:                                     "123456",
		`{"page":{"limit":3}}`:                   "123 456",
		`{"filter":{"or":[]}}`:                   "",
		`{"filter":{"owner":{"eq":"ann"}}}`:      "13",
		`{"filter":{"owner":{"eq":"\u00e9"}}}`:   "6",
		`{"filter":{"owner":{"ne":"ann"}}}`:      "26",
		`{"filter":{"owner":{"ne":null}}}`:       "1236",
		`{"filter":{"not":{"rank":{"eq":10}}}}`:  "2456",
		`{"filter":{"rank":{"gt":9,"lte":10}}}`:  "123",
		`{"filter":{"rank":{"in":["10",9.50]}}}`: "24",
		`{"filter":{"open":{"eq":false}}}`:       "2",
		`{"filter":{"id":{"in":["2","3",7]}}}`:   "23",

		`{"filter":{"rank":{"eq":9007199254740992}}}`:                                                     "",
		`{"filter":{"IN":{"place.city":["Oslo","Rome"]}}}`:                                                "12",
		`{"filter":{"OR":[{"EQ":{"open":false}},{"AND":[{"GTE":{"rank":10}},{"NEQ":{"owner":"ann"}}]}]}}`: "26",
		`{"sort":[{"key":"rank"}]}`:                                                                       "521364",
		`{"sort":[{"key":"owner","order":"DESC"},{"key":"id"}],"page":{"limit":4}}`:                       "6231 45",
	} {
		if got, err := pages(document, 100); got != want || err != nil {
			t.Errorf("%s: got %q, %v, want %q", document, got, err, want)
		}
	}
}

func TestAQueryReadsOnlySoManyKeys(t *testing.T) {
	if got, err := pages(`{"filter":{"id":{"eq":"6"}}}`, 2); got != "  6" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := pages(`{"sort":[{"key":"rank"}]}`, 5); !errors.Is(err, ErrTooCostly) {
		t.Errorf("got %v", err)
	}
}

func TestBadQueriesAreRefused(t *testing.T) {
	for _, document := range []string{
		`[`, `{"filter":[]}`, `{"filter":{"EQ":{"a":1,"b":2}}}`, `{"filter":{"AND":{}}}`, `{"filter":{"IN":{"a":1}}}`, `{"filter":{"a":{"like":1}}}`,
		`{"sort":[{"key":""}]}`, `{"sort":[{"key":"a","order":"up"}]}`, `{"page":{"limit":-1}}`, `{"page":{"token":"3"}}`,
		`{"sort":[{"key":"a"}],"page":{"token":"kdA"}}`,
	} {
		if _, err := pages(document, 100); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: got %v", document, err)
		}
	}
}

func FuzzQuery(f *testing.F) {
	f.Add(`{"filter":{"OR":[{"EQ":{"open":false}},{"rank":{"lt":1e400}}]},"sort":[{"key":"place.city"}],"page":{"limit":2}}`)
	f.Fuzz(func(t *testing.T, document string) {
		got, err := pages(document, 100)
		if err != nil && !errors.Is(err, ErrMalformed) && !errors.Is(err, ErrTooCostly) {
			t.Fatal(err)
		}
		for _, id := range "123456" {
			if strings.Count(got, string(id)) > 1 {
				t.Fatalf("the pages repeat a key: %s", got)
			}
		}
	})
}
