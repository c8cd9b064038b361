package envelope

import "strings"

// ContentType is that of an envelope.
const ContentType = "application/cloudevents+json"

// IsEnvelope reports whether a body of this content type is already a CloudEvent.
func IsEnvelope(contentType string) bool {
	return strings.EqualFold(mediaType(contentType), ContentType)
}

// IsBatch reports whether a body of this content type is a list of CloudEvents.
func IsBatch(contentType string) bool {
	return strings.EqualFold(mediaType(contentType), "application/cloudevents-batch+json")
}

// IsJSON reports whether the content type is JSON or ends in +json.
func IsJSON(contentType string) bool { return classify(contentType) == classJSON }

// IsBinary reports whether Dapr carries this content type as base64.
func IsBinary(contentType string) bool { return classify(contentType) == classBinary }

type class uint8

const (
	classText class = iota
	classJSON
	classBinary
)

func classify(contentType string) class {
	media := mediaType(contentType)
	endsIn := func(suffix string) bool {
		return len(media) >= len(suffix) && strings.EqualFold(media[len(media)-len(suffix):], suffix)
	}
	switch {
	case endsIn("/json"), endsIn("+json"):
		return classJSON
	case endsIn("application/octet-stream"), endsIn("application/cloudevents+protobuf"):
		return classBinary
	}
	return classText
}

func mediaType(contentType string) string {
	media, _, _ := strings.Cut(contentType, ";")
	return strings.TrimSpace(media)
}
