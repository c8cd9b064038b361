package telemetry

import (
	"context"
	"errors"
	"fmt"

	"go.opentelemetry.io/otel/baggage"
	"golang.org/x/net/http/httpguts"
)

// maxBaggage is the size, in bytes, that W3C Baggage asks everyone to pass on.
const maxBaggage = 8192

type baggageKey struct{}

// CheckBaggage reports a header that is not W3C Baggage.
func CheckBaggage(header string) error {
	switch {
	case header == "":
		return nil
	case len(header) > maxBaggage:
		return fmt.Errorf("invalid baggage header: it is over the limit of %d bytes", maxBaggage)
	case !httpguts.ValidHeaderFieldValue(header):
		return errors.New("invalid baggage header: it holds a control character")
	}
	if _, err := baggage.Parse(header); err != nil {
		return fmt.Errorf("invalid baggage header: %w", err)
	}
	return nil
}

// WithBaggage returns a context whose calls carry the header as it was written, unless it is empty or not valid.
func WithBaggage(ctx context.Context, header string) context.Context {
	if header == "" || CheckBaggage(header) != nil {
		return ctx
	}
	return context.WithValue(ctx, baggageKey{}, header)
}

// Baggage returns the header that ctx carries, or "".
func Baggage(ctx context.Context) string {
	header, _ := ctx.Value(baggageKey{}).(string)
	return header
}
