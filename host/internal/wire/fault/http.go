package fault

import (
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"strings"

	"google.golang.org/grpc/codes"
)

// body is an error in Dapr's HTTP form.
type body struct {
	Code    string           `json:"errorCode"`
	Message string           `json:"message"`
	Details []map[string]any `json:"details,omitempty"`
}

// Write answers a request with err.
func Write(w http.ResponseWriter, err error) {
	kind := KindOf(err)
	w.Header().Set("Content-Type", "application/json")
	if kind == Busy {
		w.Header().Set("Retry-After", "1")
	}
	_, dictated := Dictated(err)
	w.WriteHeader(cmp.Or(dictated, kind.HTTP))
	answer := body{Code: kind.Code, Message: err.Error()}
	for _, detail := range Details(err) {
		answer.Details = append(answer.Details, detailJSON(detail))
	}
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(answer) // a client that has gone cannot be told
}

// Read is the reverse of Write, which does not carry the gRPC code.
func Read(status int, grpc codes.Code, from io.Reader) error {
	text, _ := io.ReadAll(io.LimitReader(from, 1<<20)) // what did arrive is still the best message
	var decoded body
	if json.Unmarshal(text, &decoded) != nil || decoded.Code == "" {
		decoded = body{Code: Internal.Code, Message: strings.TrimSpace(http.StatusText(status) + " " + string(text))}
	}
	return Kind{decoded.Code, status, grpc}.Errorf("%s", decoded.Message)
}
