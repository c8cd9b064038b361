package main

import (
	"strings"
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/components/v1"
)

func TestOnlyJSONThatDecodesWholeBecomesADocument(t *testing.T) {
	for text, document := range map[string]bool{
		`{"a":[1,2.5,"x"]}`: true, `0.30000000000000004`: true, `9007199254740992`: true, `"text"`: true,
		`{"id":9007199254740993}`: false, `0.12345678901234567890123`: false, `1e400`: false, `null`: false, `""`: false, `{`: false,
	} {
		if _, isBytes := valueOf(&pb.SetRequest{Value: []byte(text), ContentType: "application/json"}).([]byte); isBytes == document {
			t.Errorf("%s is kept as bytes: %v", text, isBytes)
		}
	}
	if _, isBytes := valueOf(&pb.SetRequest{Value: []byte(`{}`)}).([]byte); !isBytes {
		t.Error("bytes that happen to be JSON were decoded")
	}
}

func TestSecretsAreHidden(t *testing.T) {
	var h hidden
	h.learn(map[string]string{
		"host": "amqp://me:first-one@host", "url": "me:second-one@tcp(host)/", "settings": "user=me password=third-one port=1",
		"secretKey": `fourth"one`, "queueName": "orders", "useToken": "true",
		"address": "redis://:fifth-one@host", "endpoint": "https://host/?token=sixth-one&x=1", "seedKey": "seventh-one",
	})
	got := h.hide(`first-one second-one third-one fourth"one fourth\"one fifth-one sixth-one seventh-one orders true`)
	if want := strings.Repeat("[hidden] ", 8) + "orders true"; got != want {
		t.Errorf("got %q", got)
	}
}
