package identity

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/berth/berth/internal/textfile"
)

// An authority's files. A key shares a file with its certificate, so that the two change in one step.
const (
	rootsFile  = "roots.pem"
	issuerFile = "issuer.pem"
	nextFile   = "next.pem" // the issuer to be, during a rotation
)

const (
	rootLifetime = 10 * 365 * 24 * time.Hour
	// clockSkew is how far behind a host's clock may be and still accept a new certificate.
	clockSkew = 15 * time.Minute
)

// Folder is the path of an authority's files.
type Folder string

func (f Folder) path(file string) string { return filepath.Join(string(f), file) }

func (f Folder) has(file string) bool {
	_, err := os.Stat(f.path(file))
	return err == nil
}

// Init makes a new authority, and never replaces one.
func (f Folder) Init() error {
	if f.has(issuerFile) {
		return fmt.Errorf("%s already holds an authority; to replace it, see berth ca rotate --help", f)
	}
	if err := os.MkdirAll(string(f), 0o700); err != nil {
		return err
	}
	return f.addIssuer(issuerFile, nil)
}

// AddRoot starts a rotation: hosts come to trust a new root, which signs nothing yet.
func (f Folder) AddRoot() error {
	if f.has(nextFile) {
		return errors.New("a new root has already been added; the next step is berth ca rotate switch")
	}
	current, err := f.read()
	if err != nil {
		return err
	}
	return f.addIssuer(nextFile, current.roots)
}

// Switch has the new root sign.
func (f Folder) Switch() error {
	if !f.has(nextFile) {
		return fmt.Errorf("%s has no new root to switch to; the first step is berth ca rotate add", f)
	}
	return os.Rename(f.path(nextFile), f.path(issuerFile))
}

// Retire ends a rotation: only the root that signs is trusted.
func (f Folder) Retire() error {
	if f.has(nextFile) {
		return errors.New("the new root does not sign yet; the next step is berth ca rotate switch")
	}
	current, err := f.read()
	if err != nil {
		return err
	}
	return f.write(rootsFile, encode(current.issuer))
}

func (f Folder) addIssuer(file string, trusted []*x509.Certificate) error {
	now := time.Now()
	root, err := sign(&x509.Certificate{
		Subject:   pkix.Name{CommonName: "Berth authority " + rand.Text()[:8]},
		NotBefore: now.Add(-clockSkew), NotAfter: now.Add(rootLifetime),
		IsCA: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign,
	}, nil, nil)
	if err != nil {
		return err
	}
	key, err := x509.MarshalPKCS8PrivateKey(root.PrivateKey)
	if err != nil {
		return err
	}
	if err := f.write(rootsFile, encode(append(trusted, root.Leaf)...)); err != nil {
		return err
	}
	return f.write(file, append(encode(root.Leaf), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...))
}

// sign certifies a new key. With no issuer, the key signs for itself.
func sign(template, issuer *x509.Certificate, issuerKey crypto.PrivateKey) (*tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	if template.BasicConstraintsValid = true; issuer == nil {
		issuer, issuerKey = template, key
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer, key.Public(), issuerKey)
	if err != nil {
		return nil, err
	}
	leaf, err := x509.ParseCertificate(der)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}

func encode(certificates ...*x509.Certificate) (text []byte) {
	for _, certificate := range certificates {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw})...)
	}
	return text
}

// write replaces a file in one step, since hosts may be reading it.
func (f Folder) write(file string, content []byte) error {
	staged, err := os.CreateTemp(string(f), "."+file+".*")
	if err != nil {
		return err
	}
	defer os.Remove(staged.Name())
	_, err = staged.Write(content)
	if err := errors.Join(err, staged.Sync(), staged.Close()); err != nil {
		return err
	}
	return os.Rename(staged.Name(), f.path(file))
}

// contents is a folder's files, parsed.
type contents struct {
	roots  []*x509.Certificate
	issuer *x509.Certificate
	key    crypto.PrivateKey
}

func (f Folder) read() (c contents, err error) {
	issuer, issuerErr := textfile.Read(f.path(issuerFile))
	roots, rootsErr := textfile.Read(f.path(rootsFile))
	if errors.Is(issuerErr, fs.ErrNotExist) {
		return c, fmt.Errorf("%s has no %s; make an authority with berth ca init --out DIR, and give every host the same one", f, issuerFile)
	} else if err := errors.Join(issuerErr, rootsErr); err != nil {
		return c, err
	}
	pair, err := tls.X509KeyPair(issuer, issuer)
	if err != nil {
		return c, fmt.Errorf("%s must hold a certificate and its key: %w", f.path(issuerFile), err)
	}
	c.issuer, c.key = pair.Leaf, pair.PrivateKey
	for block, rest := pem.Decode(roots); block != nil; block, rest = pem.Decode(rest) {
		root, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return c, fmt.Errorf("%s: %w", f.path(rootsFile), err)
		}
		c.roots = append(c.roots, root)
	}
	switch {
	case !c.issuer.IsCA:
		return c, fmt.Errorf("the certificate in %s is not an authority's", f.path(issuerFile))
	case time.Now().After(c.issuer.NotAfter):
		return c, fmt.Errorf("the certificate in %s expired on %s", f.path(issuerFile), c.issuer.NotAfter.Format(time.DateOnly))
	case !slices.ContainsFunc(c.roots, c.issuer.Equal):
		return c, fmt.Errorf("%s does not list the certificate in %s", f.path(rootsFile), issuerFile)
	}
	return c, nil
}
