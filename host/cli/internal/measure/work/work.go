// Package work is what berth bench times. It is compiled into both the host and
// the benchmark's guest, so that the two run the very same code.
package work

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/json"
	"sync"
)

// Order is Price's input, of about 300 bytes.
const Order = `{"id":"o-1042","customer":{"id":"c1","country":"PT"},"lines":[` +
	`{"item":"green tea","quantity":2,"cents":450},{"item":"teapot","quantity":1,"cents":2900},` +
	`{"item":"cup","quantity":4,"cents":600},{"item":"tray","quantity":1,"cents":1500}],"note":"leave at the door"}`

// Priced is what Price makes of Order.
const Priced = `{"id":"o-1042","cents":7700}`

// Price is a typical JSON handler: it decodes, computes and encodes.
func Price(body []byte) ([]byte, error) {
	var order struct {
		ID, Note string
		Customer struct{ ID, Country string }
		Lines    []struct {
			Item            string
			Quantity, Cents int
		}
	}
	if err := json.Unmarshal(body, &order); err != nil {
		return nil, err
	}
	total := struct {
		ID    string `json:"id"`
		Cents int    `json:"cents"`
	}{ID: order.ID}
	for _, line := range order.Lines {
		total.Cents += line.Quantity * line.Cents
	}
	return json.Marshal(total)
}

// EventID parses a CloudEvent with encoding/json, leaving its data as it is.
func EventID(envelope []byte) ([]byte, error) {
	var event struct {
		SpecVersion, ID, Source, Type, Time, DataContentType string
		Data                                                 json.RawMessage
	}
	err := json.Unmarshal(envelope, &event)
	return []byte(event.ID), err
}

// Key, Nonce and Plaintext are all zeros, and protect nothing.
var (
	Key       = make([]byte, 32)
	Nonce     = make([]byte, 12)
	Plaintext = make([]byte, 16<<10)
)

var aead = sync.OnceValues(func() (cipher.AEAD, error) {
	block, err := aes.NewCipher(Key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
})

// Seal encrypts Plaintext with AES-256-GCM, and returns the tag.
func Seal([]byte) ([]byte, error) {
	gcm, err := aead()
	if err != nil {
		return nil, err
	}
	return gcm.Seal(nil, Nonce, Plaintext, nil)[len(Plaintext):], nil
}
