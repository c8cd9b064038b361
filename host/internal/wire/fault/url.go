package fault

import (
	"errors"
	"net/url"
)

// WithoutURL drops the URL from an error, since its query may hold a secret and errors get logged.
func WithoutURL(err error) error {
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	}
	return err
}
