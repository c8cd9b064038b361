package app

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/berth/berth/host/internal/wire/fault"
)

// EventOutcome reads an HTTP-shaped reply to an event by Dapr's rules.
func EventOutcome(status int, body []byte) error {
	if status == http.StatusNotFound {
		return fmt.Errorf("%w: its route answered 404", ErrDrop)
	}
	if err := StatusFailure(status, body); err != nil {
		return err
	}
	var reply struct {
		Status string `json:"status"`
	}
	if len(body) == 0 || json.Unmarshal(body, &reply) != nil || reply.Status == "" {
		return nil
	}
	return NamedOutcome(reply.Status)
}

// NamedOutcome reads SUCCESS, DROP or RETRY. Anything else is taken for RETRY.
func NamedOutcome(status string) error {
	switch strings.ToUpper(status) {
	case "SUCCESS":
		return nil
	case "DROP":
		return ErrDrop
	}
	return fmt.Errorf("the app answered status %.40q", status)
}

// StatusFailure returns nil for a status of 2xx, and otherwise a *fault.StatusError.
func StatusFailure(status int, body []byte) error {
	if status >= 200 && status < 300 {
		return nil
	}
	detail := fmt.Sprintf("the app answered %d", status)
	if text := strings.TrimSpace(string(body)); text != "" {
		detail += fmt.Sprintf(": %.500s", strings.ToValidUTF8(text, "?"))
	}
	return &fault.StatusError{Status: status, Detail: detail}
}
