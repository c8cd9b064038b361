package envelope

import "bytes"

// ContentType is that of an envelope.
const ContentType = "application/cloudevents+json"

// IsEnvelope reports whether a body of this content type is already a CloudEvent.
func IsEnvelope(contentType string) bool {
	return bytes.EqualFold(mediaType([]byte(contentType)), []byte(ContentType))
}

// IsJSON reports whether the content type is JSON or ends in +json.
func IsJSON(contentType string) bool { return classify([]byte(contentType)) == classJSON }

// IsBinary reports whether Dapr carries this content type as base64.
func IsBinary(contentType string) bool { return classify([]byte(contentType)) == classBinary }

type class uint8

const (
	classText class = iota
	classJSON
	classBinary
)

func classify(contentType []byte) class {
	media := mediaType(contentType)
	endsIn := func(suffix string) bool {
		return len(media) >= len(suffix) && bytes.EqualFold(media[len(media)-len(suffix):], []byte(suffix))
	}
	switch {
	case endsIn("/json"), endsIn("+json"):
		return classJSON
	case endsIn("application/octet-stream"), endsIn("application/cloudevents+protobuf"):
		return classBinary
	}
	return classText
}

func mediaType(contentType []byte) []byte {
	if i := bytes.IndexByte(contentType, ';'); i >= 0 {
		contentType = contentType[:i]
	}
	return bytes.TrimSpace(contentType)
}
