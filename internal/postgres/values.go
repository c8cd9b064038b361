package postgres

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"
)

// Handlers give and get values as JSON, and the server as text.

func tooLong(err error) bool {
	_, is := errors.AsType[*pgproto3.ExceededMaxBodyLenErr](err)
	return is
}

// paramText returns nil for a null.
func paramText(known types, oid uint32, value json.RawMessage) ([]byte, error) {
	oid = known.baseOf(oid)
	switch value = bytes.TrimSpace(value); {
	case !json.Valid(value):
		return nil, errors.New("it is not JSON")
	case value[0] == 'n':
		return nil, nil
	case oid == pgtype.JSONOID || oid == pgtype.JSONBOID:
		return value, nil
	case oid == pgtype.ByteaOID:
		var data []byte
		if json.Unmarshal(value, &data) != nil {
			return nil, errors.New("a bytea takes bytes, or a string of base64")
		}
		return hex.AppendEncode([]byte(`\x`), data), nil
	case value[0] == '"':
		var text string
		err := json.Unmarshal(value, &text)
		return []byte(text), err
	case value[0] == '[':
		return arrayText(known, known.elementOf(oid), value)
	}
	return value, nil
}

func arrayText(known types, element uint32, value json.RawMessage) ([]byte, error) {
	var values []json.RawMessage
	if err := json.Unmarshal(value, &values); err != nil {
		return nil, err
	}
	texts := make([]pgtype.Text, len(values))
	for i, value := range values {
		if value[0] == '[' && element != pgtype.JSONOID && element != pgtype.JSONBOID {
			return nil, errors.New("an array may have only one dimension")
		}
		text, err := paramText(known, element, value)
		if err != nil {
			return nil, err
		}
		texts[i] = pgtype.Text{String: string(text), Valid: text != nil}
	}
	return known.Encode(pgtype.TextArrayOID, pgtype.TextFormatCode, texts, nil)
}

func appendRow(to []byte, known types, columns []pgconn.FieldDescription, values [][]byte) []byte {
	to = append(to, '{')
	for i, column := range columns {
		if i > 0 {
			to = append(to, ',')
		}
		to = appendValue(append(appendString(to, column.Name), ':'), known, column.DataTypeOID, values[i])
	}
	return append(to, '}')
}

func appendString(to []byte, text string) []byte {
	quoted, _ := json.Marshal(text) // a string always can be
	return append(to, quoted...)
}

// appendValue gives a string for what JSON has no better form of, such as NaN.
func appendValue(to []byte, known types, oid uint32, text []byte) []byte {
	if text == nil {
		return append(to, "null"...)
	}
	switch oid = known.baseOf(oid); oid {
	case pgtype.BoolOID:
		return append(to, map[bool]string{true: "true", false: "false"}[string(text) == "t"]...)
	case pgtype.Int2OID, pgtype.Int4OID, pgtype.Int8OID, pgtype.Float4OID, pgtype.Float8OID, pgtype.NumericOID, pgtype.JSONOID, pgtype.JSONBOID:
		if json.Valid(text) {
			return append(to, text...)
		}
	case pgtype.ByteaOID:
		if data, err := hex.AppendDecode(nil, bytes.TrimPrefix(text, []byte(`\x`))); err == nil {
			return appendString(to, base64.StdEncoding.EncodeToString(data))
		}
	case pgtype.TimestamptzOID, pgtype.TimestampOID:
		var at time.Time
		if known.Scan(oid, pgtype.TextFormatCode, text, &at) == nil {
			return appendString(to, at.UTC().Format(time.RFC3339Nano))
		}
	}
	var array pgtype.Array[pgtype.Text]
	element := known.elementOf(oid)
	if element == 0 || known.Scan(pgtype.TextArrayOID, pgtype.TextFormatCode, text, &array) != nil || len(array.Dims) > 1 {
		return appendString(to, string(text))
	}
	to = append(to, '[')
	for i, e := range array.Elements {
		if i > 0 {
			to = append(to, ',')
		}
		if e.Valid {
			to = appendValue(to, known, element, append([]byte{}, e.String...))
		} else {
			to = append(to, "null"...)
		}
	}
	return append(to, ']')
}
