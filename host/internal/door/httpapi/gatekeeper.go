package httpapi

import (
	"net/http"

	"github.com/berth/berth/host/internal/policy/gatekeeper"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/filter"
)

func init() {
	register(
		route{"gatekeeper", both, "POST", "/gatekeeper/check", (*server).check},
		route{"gatekeeper", both, "POST", "/gatekeeper/filter", (*server).filter},
	)
}

func (s *server) check(w http.ResponseWriter, r *http.Request) error {
	body, err := s.readBody(r)
	if err != nil {
		return err
	}
	request, err := gatekeeper.ParseCheck(body)
	if err != nil {
		return err
	}
	if r.URL.RawQuery != "" && r.URL.Query().Has("explain") {
		request.Explain = r.URL.Query().Get("explain") != "false"
	}
	results, version, err := s.Gatekeeper.Check(r.Context(), s.Caller.AppID, request.Accesses, request.Explain)
	if err != nil {
		return err
	}
	writeBytes(w, http.StatusOK, request.Response(results, version))
	return nil
}

func (s *server) filter(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	format := query.Get("format")
	if format != "" && format != "json" && format != "sql" {
		return fault.Malformed.Errorf("the format %q is neither json nor sql", format)
	}
	dialect, err := filter.DialectNamed(query.Get("dialect"))
	if err != nil {
		return fault.Malformed.Wrap(err)
	}
	body, err := s.readBody(r)
	if err != nil {
		return err
	}
	access, err := gatekeeper.ParseFilter(body)
	if err != nil {
		return err
	}
	condition, err := s.Gatekeeper.Filter(r.Context(), s.Caller.AppID, access)
	switch {
	case err != nil:
		return err
	case format == "sql":
		return writeJSON(w, http.StatusOK, condition.SQL(dialect))
	default:
		return writeJSON(w, http.StatusOK, map[string]filter.Expr{access.Kind: condition})
	}
}
