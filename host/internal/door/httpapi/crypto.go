package httpapi

import (
	"cmp"
	"io"
	"net/http"

	"github.com/berth/berth/host/internal/block/crypto"
	"github.com/berth/berth/host/internal/wire/duplex"
	"github.com/berth/berth/internal/crypt"
	"github.com/berth/berth/internal/yamlfile"
)

func init() {
	register(
		route{"crypto", both, "PUT POST", "/crypto/{component}/encrypt", streamCrypto(encrypt)},
		route{"crypto", both, "PUT POST", "/crypto/{component}/decrypt", streamCrypto(decrypt)},
		route{"crypto", both, "PUT POST", "/crypto/{component}/rewrap", streamCrypto(rewrap)},
	)
}

func streamCrypto(run func(*crypto.Provider, *http.Request, io.Writer, io.Reader) error) func(*server, http.ResponseWriter, *http.Request) error {
	return func(s *server, w http.ResponseWriter, r *http.Request) error {
		return duplex.Serve(w, r, func(dst io.Writer, src io.Reader) error {
			provider, err := crypto.Find(s.Caller, param(r, "component"))
			if err != nil {
				return err
			}
			return run(provider, r, dst, src)
		})
	}
}

func encrypt(provider *crypto.Provider, r *http.Request, dst io.Writer, src io.Reader) error {
	return provider.Encrypt(r.Context(), dst, src, recipient(r.Header), first(r.Header, "Dapr-Data-Encryption-Cipher"))
}

func decrypt(provider *crypto.Provider, r *http.Request, dst io.Writer, src io.Reader) error {
	return provider.Decrypt(r.Context(), dst, src, first(r.Header, "Dapr-Key-Name"))
}

func rewrap(provider *crypto.Provider, r *http.Request, dst io.Writer, src io.Reader) error {
	to := recipient(r.Header)
	to.Algorithm = cmp.Or(to.Algorithm, crypt.AutoWrap)
	return provider.Rewrap(r.Context(), dst, src, first(r.Header, "Berth-Old-Key-Name"), to)
}

func recipient(header http.Header) crypt.Recipient {
	omit, _ := yamlfile.ParseBool(first(header, "Dapr-Omit-Decryption-Key-Name"))
	return crypt.Recipient{
		Key:           first(header, "Dapr-Key-Name"),
		Algorithm:     first(header, "Dapr-Key-Wrap-Algorithm"),
		DecryptionKey: first(header, "Dapr-Decryption-Key-Name"),
		OmitKeyName:   omit,
	}
}
