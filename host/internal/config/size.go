package config

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// Size is a number of bytes.
type Size int64

// Unlimited is what Dapr writes, as -1, for no limit.
const Unlimited Size = -1

var (
	sizeSyntax = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(?:([kKMGT])(i?))?B?$`)
	errSize    = errors.New("want a size such as 512Ki, 4Mi or 1Gi, or a number of bytes")
)

// ParseSize reads Kubernetes quantities such as 4Mi (1,024s) and 4M (1,000s),
// with or without a final B; a plain number of bytes; or -1.
func ParseSize(text string) (Size, error) {
	text = strings.TrimSpace(text)
	if text == "-1" {
		return Unlimited, nil
	}
	parts := sizeSyntax.FindStringSubmatch(text)
	if parts == nil {
		return 0, errSize
	}
	size, err := strconv.ParseFloat(parts[1], 64)
	if parts[2] != "" {
		base := 1000.0
		if parts[3] == "i" {
			base = 1024
		}
		size *= math.Pow(base, float64(1+strings.Index("KMGT", strings.ToUpper(parts[2]))))
	}
	if err != nil || size > 1<<53 {
		return 0, errors.New("the size is too large")
	}
	return Size(math.Round(size)), nil
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Size) UnmarshalText(text []byte) (err error) {
	*s, err = ParseSize(string(text))
	return err
}
