package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"
)

const (
	defaultRate Rate = 0.0001
	// unsetRate stands for the rate until a file gives one.
	unsetRate Rate = -1
)

// complete fills in what the files left out, from the OTEL_EXPORTER_OTLP_* variables
// and the defaults. As in Dapr, a collector in a file has the variables ignored, and
// one in the variables makes the default rate 1.
func (t *Tracing) complete(getenv func(string) string) (err error) {
	fallback := defaultRate
	if t.OTel.EndpointAddress == "" {
		if err = t.OTel.readEnv(getenv); t.OTel.EndpointAddress != "" {
			fallback = 1
		}
	}
	if t.SamplingRate == unsetRate {
		t.SamplingRate = fallback
	}
	return err
}

func (o *OTel) readEnv(getenv func(string) string) error {
	const prefix = "OTEL_EXPORTER_OTLP_"
	get := func(name string) string {
		return strings.TrimSpace(cmp.Or(getenv(prefix+"TRACES_"+name), getenv(prefix+name)))
	}
	if o.EndpointAddress = get("ENDPOINT"); o.EndpointAddress == "" {
		return nil
	}
	switch protocol := cmp.Or(get("PROTOCOL"), o.Protocol, "grpc"); protocol {
	case "grpc":
		o.Protocol = protocol
	case "http", "http/protobuf", "http/json": // collectors take either encoding on one port
		o.Protocol = "http"
		if getenv(prefix+"TRACES_ENDPOINT") == "" {
			o.EndpointAddress = strings.TrimSuffix(o.EndpointAddress, "/") + "/v1/traces"
		}
	default:
		return fmt.Errorf("%sPROTOCOL is %q, and must be grpc or http/protobuf", prefix, protocol)
	}
	if strings.EqualFold(get("INSECURE"), "true") {
		o.IsSecure = false
	}
	if text := get("TIMEOUT"); text != "" {
		milliseconds, err := strconv.ParseUint(text, 10, 31)
		if err != nil {
			return fmt.Errorf("%sTIMEOUT is %q, and must be a number of milliseconds", prefix, text)
		}
		o.Timeout = time.Duration(milliseconds) * time.Millisecond
	}
	for pair := range strings.FieldsFuncSeq(get("HEADERS"), func(r rune) bool { return r == ',' }) {
		name, escaped, found := strings.Cut(pair, "=")
		value, err := url.PathUnescape(strings.TrimSpace(escaped))
		if name = strings.TrimSpace(name); !found || name == "" || err != nil {
			return errors.New(prefix + "HEADERS must be name=value pairs, with commas between them and their values escaped as in a URL")
		}
		o.Headers = append(o.Headers, Header{name, value})
	}
	return nil
}

// ServiceAttributes reads OTEL_RESOURCE_ATTRIBUTES, passing over what is malformed, and OTEL_SERVICE_NAME, which wins.
func ServiceAttributes(getenv func(string) string) map[string]string {
	attributes := map[string]string{}
	for pair := range strings.SplitSeq(getenv("OTEL_RESOURCE_ATTRIBUTES"), ",") {
		name, escaped, found := strings.Cut(pair, "=")
		if value, err := url.PathUnescape(strings.TrimSpace(escaped)); found && err == nil {
			attributes[strings.TrimSpace(name)] = value
		}
	}
	if name := strings.TrimSpace(getenv("OTEL_SERVICE_NAME")); name != "" {
		attributes["service.name"] = name
	}
	return attributes
}
