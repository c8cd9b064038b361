package httpapi

import (
	"net/http"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/secrets"
)

func init() {
	register(
		route{"secrets", stable, "GET", "/secrets/{store}/bulk", (*server).getSecrets},
		route{"secrets", stable, "GET", "/secrets/{store}/*", (*server).getSecret},
	)
}

func (s *server) getSecret(w http.ResponseWriter, r *http.Request) error {
	secret, err := secrets.Get(components.WithMetadata(r.Context(), queryMetadata(r)), s.Caller, param(r, "store"), param(r, "*"))
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, secret)
}

func (s *server) getSecrets(w http.ResponseWriter, r *http.Request) error {
	all, err := secrets.GetAll(components.WithMetadata(r.Context(), queryMetadata(r)), s.Caller, param(r, "store"))
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, all)
}
