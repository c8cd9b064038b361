// Package identity gives each app a SPIFFE certificate, and tells which app another's certificate names.
package identity

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"

	"github.com/berth/berth/host/internal/scope"
)

// Name is what an app's certificate says.
type Name struct {
	scope.Identity
	TrustDomain string
}

// NameOf returns the name of a running app.
func NameOf(app *scope.Scope) Name { return Name{app.Identity, app.Config.AccessControl.TrustDomain} }

func (n Name) String() string {
	return "spiffe://" + n.TrustDomain + "/ns/" + n.Namespace + "/" + n.AppID
}

func nameOf(id spiffeid.ID) (Name, error) {
	path, isApp := strings.CutPrefix(id.Path(), "/ns/")
	name := Name{TrustDomain: id.TrustDomain().Name()}
	name.Namespace, name.AppID, _ = strings.Cut(path, "/")
	if !isApp || name.Check() != nil {
		return Name{}, fmt.Errorf("%s does not end in /ns/NAMESPACE/APP", id)
	}
	return name, nil
}

// Source is where certificates come from. Each method returns the same pointer
// until there is a change, which is how its callers notice one.
type Source interface {
	Certificate(Name) (*tls.Certificate, error)
	Trust() *Trust
	Close()
}

// Trust is the roots that a host accepts at one time.
type Trust struct {
	bundles x509bundle.Source
	// Roots holds their fingerprints.
	Roots []string
}

// Verify returns the app that a chain of certificates belongs to.
func (t *Trust) Verify(chain []*x509.Certificate) (Name, error) {
	id, _, err := x509svid.Verify(chain, t.bundles)
	if err != nil {
		return Name{}, err
	}
	return nameOf(id)
}

func fingerprints(roots []*x509.Certificate) []string {
	prints := make([]string, len(roots))
	for i, root := range roots {
		sum := sha256.Sum256(root.Raw)
		prints[i] = hex.EncodeToString(sum[:8])
	}
	return prints
}
