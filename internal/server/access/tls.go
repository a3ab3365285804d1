package access

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/sys/files"
)

const maxPEM = 4 << 20

// TLSFiles are the PEM files of a node.
type TLSFiles struct {
	Cert string `json:"cert,omitempty"`
	Key  string `json:"key,omitempty"`
	CA   string `json:"ca,omitempty"` // for checking the nodes; by default Cert itself
}

// Load returns the settings for listening and for dialing other nodes. Both are nil if no file is named.
func (f TLSFiles) Load() (server, client *tls.Config, err error) {
	if f == (TLSFiles{}) {
		return nil, nil, nil
	}
	if f.Cert == "" || f.Key == "" {
		return nil, nil, errors.New("for TLS, a node needs both --tls-cert and --tls-key")
	}
	cert, certErr := files.ReadText(f.Cert, maxPEM)
	key, keyErr := files.ReadText(f.Key, maxPEM)
	if err := errors.Join(certErr, keyErr); err != nil {
		return nil, nil, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, nil, fmt.Errorf("%s and %s are no certificate with its unencrypted key, in PEM: %w",
			f.Cert, f.Key, err)
	}
	server = &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}
	client, err = ClientTLS(f.Authority())
	return server, client, err
}

// Authority returns the file that the nodes' certificates are checked against.
func (f TLSFiles) Authority() string {
	if f.CA != "" {
		return f.CA
	}
	return f.Cert
}

// ClientTLS returns settings that trust the certificates in a file, or nil if the path is empty.
func ClientTLS(path string) (*tls.Config, error) {
	if path == "" {
		return nil, nil
	}
	text, err := files.ReadText(path, maxPEM)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no certificate in PEM", path)
	}
	return &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}, nil
}
