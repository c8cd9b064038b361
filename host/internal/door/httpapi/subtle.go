package httpapi

import (
	"cmp"
	"encoding/base64"
	"net/http"
	"strconv"
	"strings"

	"github.com/berth/berth/host/internal/block/crypto"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/jsonscan"
	"github.com/berth/berth/internal/crypt"
)

// subtleFields names each operation's input and output.
var subtleFields = map[crypt.Operation]struct{ in, out string }{
	crypt.GetKey:    {},
	crypt.Encrypt:   {"plaintext", "ciphertext"},
	crypt.Decrypt:   {"ciphertext", "plaintext"},
	crypt.WrapKey:   {"plaintextKey", "wrappedKey"},
	crypt.UnwrapKey: {"wrappedKey", "plaintextKey"},
	crypt.Sign:      {"digest", "signature"},
	crypt.Verify:    {in: "digest"},
}

func init() {
	for operation := range subtleFields {
		handle := func(s *server, w http.ResponseWriter, r *http.Request) error { return s.subtle(w, r, operation) }
		register(
			route{"subtlecrypto", both, "POST", "/subtlecrypto/{component}/" + string(operation), handle},
			route{"subtlecrypto", both, "POST", "/subtlecrypto/" + string(operation), handle},
		)
	}
}

func (s *server) subtle(w http.ResponseWriter, r *http.Request, operation crypt.Operation) error {
	body, err := s.readBody(r)
	if err != nil {
		return err
	}
	in := readProtoJSON(body)
	request := crypt.Request{
		Operation: operation,
		Key:       cmp.Or(in.text("keyName"), in.text("name"), in.text("key")),
		Algorithm: in.text("algorithm"),
		Data:      in.bytes(subtleFields[operation].in),
		Signature: in.bytes("signature"),
		Format:    in.enum("format", "PEM", "JSON"),
	}
	request.Nonce, request.Tag, request.AssociatedData = in.bytes("nonce"), in.bytes("tag"), in.bytes("associatedData")
	if in.err != nil {
		return in.err
	}
	provider, err := crypto.Find(s.Caller, cmp.Or(param(r, "component"), in.text("component"), in.text("componentName")))
	if err != nil {
		return err
	}
	result, err := provider.Subtle(r.Context(), request)
	if err != nil {
		return err
	}

	switch operation {
	case crypt.GetKey:
		return writeJSON(w, http.StatusOK, map[string]string{"name": result.Key, "publicKey": string(result.Data)})
	case crypt.Verify:
		return writeJSON(w, http.StatusOK, struct {
			Valid bool   `json:"valid"`
			Key   string `json:"keyName"`
		}{result.Valid, result.Key})
	}
	reply := map[string]string{"keyName": result.Key, subtleFields[operation].out: base64.StdEncoding.EncodeToString(result.Data)}
	if len(result.Tag) > 0 {
		reply["tag"] = base64.StdEncoding.EncodeToString(result.Tag)
	}
	return writeJSON(w, http.StatusOK, reply)
}

// protoJSON is a flat message in protobuf's JSON form, where names may be in
// snake_case, bytes in either base64 alphabet, and enums numbers.
type protoJSON struct {
	fields map[string]string
	err    error
}

func foldFieldName(name string) string { return strings.ToLower(strings.ReplaceAll(name, "_", "")) }

func readProtoJSON(body []byte) *protoJSON {
	message := &protoJSON{fields: map[string]string{}}
	members := jsonscan.Object(body)
	for members.Next() {
		message.fields[foldFieldName(string(members.Name()))] = string(members.Value().Text())
	}
	if err := members.Err(); err != nil {
		message.err = fault.Malformed.Errorf("failed deserializing HTTP body: %w", err)
	}
	return message
}

func (m *protoJSON) text(name string) string { return m.fields[foldFieldName(name)] }

func (m *protoJSON) bytes(name string) []byte {
	text, encoding := strings.TrimRight(m.text(name), "="), base64.RawStdEncoding
	if strings.ContainsAny(text, "-_") {
		encoding = base64.RawURLEncoding
	}
	data, err := encoding.DecodeString(text)
	if err != nil && m.err == nil {
		m.err = fault.Malformed.Errorf("%s must be base64", name)
	}
	return data
}

// enum takes the value's names in the order of their numbers.
func (m *protoJSON) enum(name string, names ...string) string {
	text := m.text(name)
	if number, err := strconv.Atoi(text); err == nil && number >= 0 && number < len(names) {
		return names[number]
	}
	return text
}
