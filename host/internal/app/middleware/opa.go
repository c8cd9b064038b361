package middleware

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/berth/berth/host/internal/policy/hookwasm"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/policy/opawasm"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies"
)

// opa is middleware.http.opa.
type opa struct {
	module        *opawasm.Module
	logger        *slog.Logger
	defaultStatus int
	headers       []string
	readBody      bool
}

// OpenOPA compiles the option "rego", whose rule data.http.allow decides each request.
func OpenOPA(ctx context.Context, engine *sandbox.Engine, spec components.Spec) (_ components.Component, err error) {
	o := &opa{logger: spec.Logger}
	if o.defaultStatus, err = strconv.Atoi(cmp.Or(spec.Options.Get("defaultStatus"), "403")); err != nil || !isFinalStatus(o.defaultStatus) {
		return nil, errors.New("option defaultStatus must be from 200 to 599")
	}
	var ok bool
	if o.readBody, ok = yamlfile.ParseBool(cmp.Or(spec.Options.Get("readBody"), "false")); !ok {
		return nil, errors.New("option readBody must be true or false")
	}
	for name := range strings.SplitSeq(spec.Options.Get("includedHeaders"), ",") {
		o.headers = append(o.headers, http.CanonicalHeaderKey(strings.TrimSpace(name)))
	}
	program, err := policies.HTTP(policies.File{Name: "option rego", Content: []byte(spec.Options.Get("rego"))})
	if err != nil {
		return nil, err
	}
	ctx, cancel := compiling(ctx)
	defer cancel()
	if o.module, err = opawasm.Load(ctx, engine, opawasm.Spec{Name: spec.Name, Wasm: program.Wasm, Limits: hookwasm.Limits}); err != nil {
		return nil, err
	}
	return o, nil
}

func isFinalStatus(status int) bool { return status >= 200 && status <= 599 }

type opaRequest struct {
	Method    string            `json:"method"`
	Path      string            `json:"path"`
	PathParts []string          `json:"path_parts"`
	RawQuery  string            `json:"raw_query"`
	Query     url.Values        `json:"query"`
	Headers   map[string]string `json:"headers"`
	Scheme    string            `json:"scheme"`
	Body      string            `json:"body"`
}

type opaVerdict struct {
	Allow   bool              `json:"allow"`
	Headers map[string]string `json:"additional_headers"`
	Status  int               `json:"status_code"`
}

func (o *opa) handle(ctx context.Context, x *exchange) (goOn bool, err error) {
	input, err := o.describe(x)
	if err != nil {
		return false, fault.Malformed.Wrap(err)
	}
	verdict, err := o.decide(ctx, input)
	if errors.Is(err, sandbox.ErrBusy) {
		return false, fault.Busy.Wrap(err)
	}
	if err != nil {
		o.logger.WarnContext(ctx, "the policy failed, so the request is refused", "error", err)
		x.header.Set("X-Dapr-Opa-Error", "true")
		return x.refuse(o.defaultStatus)
	}
	header := x.header
	if verdict.Allow {
		header = x.request.Header
	}
	for name, value := range verdict.Headers {
		header.Set(name, value)
	}
	if !verdict.Allow {
		return x.refuse(verdict.Status)
	}
	return true, nil
}

func (o *opa) describe(x *exchange) ([]byte, error) {
	path, err := x.judgedPath()
	if err != nil {
		return nil, err
	}
	request := opaRequest{
		Method: x.request.Method, Path: path, PathParts: strings.Split(strings.Trim(path, "/"), "/"),
		RawQuery: x.request.Query, Query: (&url.URL{RawQuery: x.request.Query}).Query(), Headers: map[string]string{},
	}
	for _, name := range o.headers {
		if values := x.request.Header[name]; len(values) > 0 {
			request.Headers[name] = strings.Join(values, ", ")
		}
	}
	if o.readBody {
		body, err := x.request.Body.Buffer(x.maxBody)
		if err != nil {
			return nil, err
		}
		request.Body = string(body)
	}
	return json.Marshal(map[string]opaRequest{"request": request})
}

func (o *opa) decide(ctx context.Context, input []byte) (opaVerdict, error) {
	verdict := opaVerdict{Status: o.defaultStatus}
	result, err := o.module.Eval(ctx, nil, policies.HTTPEntrypoint, input)
	switch {
	case err != nil:
		return verdict, err
	case len(result) == 0:
		return verdict, errors.New("data.http.allow is undefined; give it a default")
	case string(result) == "true" || string(result) == "false":
		verdict.Allow = string(result) == "true"
	case json.Unmarshal(result, &verdict) != nil || !isFinalStatus(verdict.Status):
		return verdict, errors.New("data.http.allow must be true, false, or an object with allow, status_code (200 to 599) and additional_headers")
	}
	return verdict, nil
}

func (o *opa) Close() error {
	o.module.Pool().Close()
	return nil
}
