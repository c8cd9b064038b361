package bindings

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/internal/yamlfile"
)

// HTTPOptions are those of a bindings.http component.
const HTTPOptions = `url errorIfNot2XX responseTimeout maxResponseBodySize securityToken securityTokenHeader
	MTLSRootCA MTLSClientCert MTLSClientKey MTLSRenegotiation`

const (
	defaultMaxResponse = 100 << 20 // Dapr's
	maxRedirects       = 10
	jsonInUTF8         = "application/json; charset=utf-8"
)

// ErrNoURL means that a bindings.http component has nowhere to send. Dapr starts in spite of that.
var ErrNoURL = errors.New("option url must be a URL that starts with http:// or https://")

// httpOutput is a bindings.http component. Its errors leave out the URL, which for a webhook is the secret.
type httpOutput struct {
	url                string
	client             *http.Client
	only2XX            bool
	maxResponse        int64
	token, tokenHeader string
}

// OpenHTTP opens a bindings.http component.
func OpenHTTP(spec components.Spec) (_ components.OutputBinding, err error) {
	option := func(name string) string { return strings.TrimSpace(spec.Options.Get(name)) }
	h := &httpOutput{url: option("url"), only2XX: true, maxResponse: defaultMaxResponse, token: option("securityToken"), tokenHeader: option("securityTokenHeader")}
	if target, err := url.Parse(h.url); err != nil || target.Host == "" || target.Scheme != "http" && target.Scheme != "https" {
		return nil, ErrNoURL
	}
	if h.only2XX, err = readOnly2XX(option("errorIfNot2XX"), true); err != nil {
		return nil, err
	}
	if text := option("maxResponseBodySize"); text != "" {
		size, err := config.ParseSize(text)
		if err != nil {
			return nil, fmt.Errorf("option maxResponseBodySize: %w", err)
		}
		if h.maxResponse = int64(size); size <= 0 {
			h.maxResponse = math.MaxInt64 - 1
		}
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.MaxIdleConnsPerHost = transport.MaxIdleConns
	h.client = &http.Client{Transport: transport, CheckRedirect: h.checkRedirect}
	if text := option("responseTimeout"); text != "" {
		if h.client.Timeout, err = time.ParseDuration(text); err != nil {
			return nil, errors.New(`option responseTimeout must be a duration such as "10s"`)
		}
	}
	transport.TLSClientConfig, err = readTLS(spec)
	return h, err
}

func readOnly2XX(text string, fallback bool) (bool, error) {
	if text == "" {
		return fallback, nil
	}
	only, valid := yamlfile.ParseBool(text)
	if !valid {
		return false, errors.New("errorIfNot2XX must be true or false")
	}
	return only, nil
}

var renegotiations = map[string]tls.RenegotiationSupport{
	"": tls.RenegotiateNever, "RenegotiateNever": tls.RenegotiateNever,
	"RenegotiateOnceAsClient": tls.RenegotiateOnceAsClient, "RenegotiateFreelyAsClient": tls.RenegotiateFreelyAsClient,
}

func readTLS(spec components.Spec) (*tls.Config, error) {
	renegotiation, known := renegotiations[spec.Options.Get("MTLSRenegotiation")]
	if !known {
		return nil, errors.New("option MTLSRenegotiation must be RenegotiateNever, RenegotiateOnceAsClient or RenegotiateFreelyAsClient")
	}
	root, rootErr := readPEM(spec, "MTLSRootCA")
	certificate, certificateErr := readPEM(spec, "MTLSClientCert")
	key, keyErr := readPEM(spec, "MTLSClientKey")
	if err := errors.Join(rootErr, certificateErr, keyErr); err != nil {
		return nil, err
	}
	settings := &tls.Config{Renegotiation: renegotiation}
	if len(root) > 0 {
		if settings.RootCAs = x509.NewCertPool(); !settings.RootCAs.AppendCertsFromPEM(root) {
			return nil, errors.New("option MTLSRootCA holds no PEM certificate")
		}
	}
	if len(certificate)+len(key) > 0 {
		pair, err := tls.X509KeyPair(certificate, key)
		if err != nil {
			return nil, fmt.Errorf("options MTLSClientCert and MTLSClientKey: %w", err)
		}
		settings.Certificates = []tls.Certificate{pair}
	}
	return settings, nil
}

// readPEM reads an option that holds PEM text, or the path of a file that does.
func readPEM(spec components.Spec, name string) ([]byte, error) {
	text := strings.TrimSpace(spec.Options.Get(name))
	if text == "" || strings.Contains(text, "-----BEGIN") {
		return []byte(text), nil
	}
	if !filepath.IsAbs(text) {
		text = filepath.Join(spec.Dir, text)
	}
	data, err := os.ReadFile(text)
	if err != nil { // its text would quote what may be a key
		return nil, fmt.Errorf("option %s is neither PEM text nor a file that can be read: %w", name, errors.Unwrap(err))
	}
	return bytes.TrimPrefix(data, []byte("\ufeff")), nil
}

// checkRedirect keeps the token from any server but the one that it is meant for.
func (h *httpOutput) checkRedirect(next *http.Request, earlier []*http.Request) error {
	if first := earlier[0].URL; next.URL.Host != first.Host || next.URL.Scheme != first.Scheme {
		next.Header.Del(h.tokenHeader)
		next.Header.Del("Referer")
	}
	if len(earlier) >= maxRedirects {
		return fmt.Errorf("stopped after %d redirects", maxRedirects)
	}
	return nil
}

func (*httpOutput) Operations() []string {
	return []string{"create", "get", "head", "post", "put", "patch", "delete", "options", "trace"}
}

func (h *httpOutput) Invoke(ctx context.Context, in components.BindingRequest) (out components.BindingResponse, _ error) {
	only2XX, optionErr := readOnly2XX(in.Metadata["errorIfNot2XX"], h.only2XX)
	request, err := h.newRequest(ctx, in)
	if err = cmp.Or(optionErr, err); err != nil {
		return out, components.WithFate(components.Refused, err)
	}
	response, err := h.client.Do(request)
	if err != nil {
		return out, errors.Unwrap(err) // out of the *url.Error
	}
	defer response.Body.Close()

	out.ContentType = response.Header.Get("Content-Type")
	out.Metadata = map[string]string{"statusCode": strconv.Itoa(response.StatusCode), "status": response.Status}
	for name, values := range response.Header {
		out.Metadata[name] = strings.Join(values, ", ")
	}
	data, err := io.ReadAll(io.LimitReader(response.Body, h.maxResponse+1))
	if int64(len(data)) > h.maxResponse {
		return out, fmt.Errorf("the answer is over the maxResponseBodySize of %d bytes", h.maxResponse)
	}
	if out.Data = data; err == nil && only2XX && response.StatusCode/100 != 2 {
		err = fmt.Errorf("received status code %d", response.StatusCode)
	}
	return out, err
}

func (h *httpOutput) newRequest(ctx context.Context, in components.BindingRequest) (*http.Request, error) {
	target, method := h.url, strings.ToUpper(strings.Replace(in.Operation, "create", "post", 1))
	if path := in.Metadata["path"]; path != "" {
		target = joinPath(target, path)
	}
	var body io.Reader
	header := http.Header{"Accept": {jsonInUTF8}}
	if method == http.MethodPost || method == http.MethodPut || method == http.MethodPatch {
		body, header["Content-Type"] = bytes.NewReader(in.Data), []string{jsonInUTF8}
	}
	request, err := http.NewRequestWithContext(ctx, method, target, body)
	if err != nil {
		return nil, errors.New("metadata path does not make a valid URL")
	}
	if target != h.url && slices.Contains(strings.Split(strings.ReplaceAll(request.URL.Path, `\`, "/"), "/"), "..") {
		return nil, errors.New("metadata path must stay under the binding's url, and so cannot have .. in it")
	}
	if h.token != "" && h.tokenHeader != "" {
		header.Set(h.tokenHeader, h.token)
	}
	// As in Dapr, a name that starts with a capital is a header's.
	for name, value := range in.Metadata {
		if name != "" && 'A' <= name[0] && name[0] <= 'Z' {
			if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
				return nil, fmt.Errorf("metadata %.100q cannot be sent as a header", name)
			}
			header.Set(name, value)
		}
	}
	for _, name := range []string{"traceparent", "tracestate", "baggage"} {
		if value := in.Metadata[name]; value != "" {
			header.Set(name, value)
		}
	}
	request.Header = header
	return request, nil
}

// joinPath adds a path, which may have a query, to a URL, which may have one too.
func joinPath(base, path string) string {
	base, ownQuery, _ := strings.Cut(base, "?")
	path, query, _ := strings.Cut(path, "?")
	query = strings.Trim(ownQuery+"&"+query, "&")
	return strings.TrimSuffix(strings.TrimRight(base, "/")+"/"+strings.TrimLeft(path, "/")+"?"+query, "?")
}

func (h *httpOutput) Close() error {
	h.client.CloseIdleConnections()
	return nil
}
