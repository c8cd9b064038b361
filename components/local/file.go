package local

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
	"github.com/berth/berth/internal/textfile"
)

const maxNesting = 64

// FileSecrets serves the JSON object in the file that option secretsFile names.
// Nested names are joined with nestedSeparator (":"). With multiValued, each
// top-level object is one secret with several values. The file is read again
// when it changes, so that keys rotate without a restart.
func FileSecrets(spec components.Spec) (components.SecretStore, error) {
	options := option.Read(spec)
	path, multiValued := options.String("secretsFile"), options.Bool("multiValued")
	if path == "" {
		options.Refuse("secretsFile", "is required")
	}
	if err := options.Err(); err != nil {
		return nil, err
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(spec.Dir, path)
	}
	return follow(path, option.Logger(spec.Logger), func() (*secrets, error) {
		text, err := textfile.Read(path)
		if err != nil {
			return nil, err
		}
		byName, err := parseSecrets(text, cmp.Or(options.Raw("nestedSeparator"), ":"), multiValued)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		return &secrets{byName: byName}, nil
	})
}

// secretsParser works on tokens, to keep a number's digits and to notice a name given twice.
type secretsParser struct {
	tokens      *json.Decoder
	separator   string
	multiValued bool
	byName      map[string]components.Secret
}

// errNotJSON stands in for the decoder's errors, which quote the text.
var errNotJSON = errors.New("this is not valid JSON; look for a missing quote, a stray comma or a comment")

func parseSecrets(text []byte, separator string, multiValued bool) (map[string]components.Secret, error) {
	p := secretsParser{json.NewDecoder(bytes.NewReader(text)), separator, multiValued, map[string]components.Secret{}}
	p.tokens.UseNumber()
	if err := p.document(); err != nil {
		return nil, fmt.Errorf("line %d: %w", 1+bytes.Count(text[:p.tokens.InputOffset()], []byte("\n")), err)
	}
	return p.byName, nil
}

func (p *secretsParser) document() error {
	switch first, err := p.tokens.Token(); {
	case errors.Is(err, io.EOF):
		return nil
	case err != nil:
		return errNotJSON
	case first != json.Delim('{'):
		return errors.New("a secrets file must hold one JSON object")
	default:
		if err := p.value(first, nil); err != nil {
			return err
		}
	}
	if _, err := p.tokens.Token(); !errors.Is(err, io.EOF) {
		return errors.New("there is more after the end of the JSON object")
	}
	return nil
}

func (p *secretsParser) value(token json.Token, path []string) error {
	opening, nested := token.(json.Delim)
	if !nested {
		if token == nil {
			token = ""
		}
		return p.add(path, fmt.Sprint(token))
	}
	if len(path) >= maxNesting {
		return fmt.Errorf("secrets are nested more than %d deep", maxNesting)
	}
	for index := 0; p.tokens.More(); index++ {
		name := strconv.Itoa(index)
		if opening == '{' {
			key, err := p.tokens.Token()
			if err != nil {
				return errNotJSON
			}
			name = fmt.Sprint(key)
		}
		member, err := p.tokens.Token()
		if err != nil {
			return errNotJSON
		}
		if err := p.value(member, append(path, name)); err != nil {
			return err
		}
	}
	if _, err := p.tokens.Token(); err != nil {
		return errNotJSON
	}
	return nil
}

func (p *secretsParser) add(path []string, value string) error {
	full := strings.Join(path, p.separator)
	name, key := full, full
	if p.multiValued && len(path) > 1 {
		name, key = path[0], strings.Join(path[1:], p.separator)
	}
	if _, taken := p.byName[name][key]; taken {
		return fmt.Errorf("secret %q is given twice", full)
	}
	if p.byName[name] == nil {
		p.byName[name] = components.Secret{}
	}
	p.byName[name][key] = value
	return nil
}
