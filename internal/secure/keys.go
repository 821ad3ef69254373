// Package secure loads the certificates and passwords with which the proxy meets its clients and its backend.
package secure

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"bstproxy/internal/config"
)

// Keys is one reading of the files. A TLS configuration is nil where there is to be none.
type Keys struct {
	Clients  *tls.Config
	Required bool // clients must use TLS
	// Own is for the proxy's logins to the backend. Relayed is for its clients', and shows no
	// certificate, which would satisfy an account's REQUIRE X509 for a client that has none.
	Own, Relayed *tls.Config
	// Local is for the proxy's logins to a backend on loopback that demands TLS, if the settings have none.
	Local    *tls.Config
	Password string // of the proxy's own account
}

// Certificate is the one that clients are shown.
func (k *Keys) Certificate() []byte { return k.Clients.Certificates[0].Certificate[0] }

// Ring holds the keys that new connections use.
type Ring struct{ keys atomic.Pointer[Keys] }

// NewRing reads the files that the settings name.
func NewRing(settings config.Config) (*Ring, error) {
	r := &Ring{}
	return r, r.Load(settings)
}

// Keys returns the latest.
func (r *Ring) Keys() *Keys { return r.keys.Load() }

// Load replaces the keys, or on an error changes nothing.
func (r *Ring) Load(settings config.Config) (err error) {
	// A client that trusts a certificate of the proxy's own making would not have checked the backend's either.
	unverified := &tls.Config{MinVersion: tls.VersionTLS12, InsecureSkipVerify: true}
	k := &Keys{Password: settings.Backend.Passwd, Relayed: unverified}
	if settings.BackendIsLocal() {
		k.Local = unverified
	}
	var pair []tls.Certificate
	if t := settings.TLS; t != nil {
		k.Required = t.Required
		pair, err = currentPair(t.Cert, t.Key)
	} else if settings.SelfSigned {
		pair, err = selfSigned()
	}
	if err != nil {
		return fmt.Errorf("tls: %w", err)
	}
	if pair != nil {
		k.Clients = &tls.Config{Certificates: pair, MinVersion: tls.VersionTLS12, SessionTicketsDisabled: true}
	}
	if t := settings.BackendTLS; t != nil {
		if k.Relayed, err = towardBackend(t, settings.Backend.Addr); err == nil {
			if k.Own = k.Relayed.Clone(); t.Cert != "" {
				k.Own.Certificates, err = currentPair(t.Cert, t.Key)
			}
		}
		if err != nil {
			return fmt.Errorf("backend_tls: %w", err)
		}
	}
	r.keys.Store(k)
	return nil
}

func currentPair(certPath, keyPath string) ([]tls.Certificate, error) {
	pair, err := ReadPair(certPath, keyPath)
	if err != nil {
		return nil, err
	}
	if err := CheckDates(pair.Leaf, "renew it"); err != nil {
		return nil, fmt.Errorf("%s %w", certPath, err)
	}
	return []tls.Certificate{pair}, nil
}

func towardBackend(t *config.BackendTLS, addr string) (*tls.Config, error) {
	host, _, _ := net.SplitHostPort(addr) // the settings have been checked
	c := &tls.Config{ServerName: cmp.Or(t.ServerName, host), MinVersion: tls.VersionTLS12, InsecureSkipVerify: t.Verify != config.VerifyIdentity}
	if t.CA != "" {
		authorities, err := ReadCertificates(t.CA)
		if err != nil {
			return nil, err
		}
		c.RootCAs = poolOf(authorities)
	}
	if t.Verify == config.VerifyCA {
		c.VerifyConnection = func(s tls.ConnectionState) error {
			_, err := s.PeerCertificates[0].Verify(x509.VerifyOptions{Roots: c.RootCAs, Intermediates: poolOf(s.PeerCertificates[1:])})
			return err
		}
	}
	return c, nil
}

func poolOf(certs []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, cert := range certs {
		pool.AddCert(cert)
	}
	return pool
}

// Pinned trusts a server only if it has the certificate in the file, whatever address it is reached at.
func Pinned(certPath string) (*tls.Config, error) {
	certs, err := ReadCertificates(certPath)
	if err != nil {
		return nil, err
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, InsecureSkipVerify: true, VerifyConnection: func(s tls.ConnectionState) error {
		if !bytes.Equal(s.PeerCertificates[0].Raw, certs[0].Raw) {
			return errors.New("the proxy does not show the certificate in " + certPath + "; if that is new, send the proxy SIGHUP")
		}
		return nil
	}}, nil
}
