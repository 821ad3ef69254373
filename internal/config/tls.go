package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// ClientTLS is TLS toward clients.
type ClientTLS struct {
	Cert, Key string
	Required  bool
}

// BackendTLS is TLS toward the backend. Without a CA, the system's are trusted.
type BackendTLS struct {
	TLSFiles
	ServerName string
	Verify     Verify
}

// Verify is how much of the backend's certificate is checked.
type Verify uint8

// The checks, strictest first.
const (
	VerifyIdentity Verify = iota
	VerifyCA
	VerifyNone
)

var clientTLSSettings = []setting{
	{key: "tls.cert", optional: true, store: into(parseText, func(c *draft) *string { return &c.clientTLS.Cert })},
	{key: "tls.key", optional: true, store: into(parseText, func(c *draft) *string { return &c.clientTLS.Key })},
	{key: "tls.required", fallback: "false", store: into(parseSwitch, func(c *draft) *bool { return &c.clientTLS.Required })},
	{key: "tls.self_signed", fallback: "true", store: into(parseSwitch, func(c *draft) *bool { return &c.SelfSigned })},
}

var backendTLSSettings = []setting{
	{key: "backend_tls.ca", optional: true, store: into(parseText, func(c *draft) *string { return &c.backendTLS.CA })},
	{key: "backend_tls.cert", optional: true, store: into(parseText, func(c *draft) *string { return &c.backendTLS.Cert })},
	{key: "backend_tls.key", optional: true, store: into(parseText, func(c *draft) *string { return &c.backendTLS.Key })},
	{key: "backend_tls.server_name", optional: true, store: into(parseText, func(c *draft) *string { return &c.backendTLS.ServerName })},
	{key: "backend_tls.verify", fallback: "identity", store: into(parseVerify, func(c *draft) *Verify { return &c.backendTLS.Verify })},
}

// BackendIsLocal reports whether it is on loopback.
func (c Config) BackendIsLocal() bool { return endpointOf(c.Backend.Addr).loopback() }

func parseVerify(raw rawValue) (Verify, error) {
	text, err := parseScalar(raw)
	at := slices.Index([]string{"identity", "ca", "none"}, strings.ToLower(text))
	if err == nil && at < 0 {
		err = fmt.Errorf("%s is none of identity, ca and none", quote(text))
	}
	return Verify(max(0, at)), err
}

func (d *draft) finishTLS(src sources) error {
	inDSN := d.Backend.TLS
	if d.Backend.TLSConfig == "false" && slices.ContainsFunc(backendTLSSettings, src.gives) {
		return errors.New("backend has tls=false, and backend_tls asks for TLS; remove one")
	}
	inKeys := slices.ContainsFunc(backendTLSSettings, src.gives)
	if inDSN != nil && inDSN.InsecureSkipVerify && !inKeys {
		d.backendTLS.Verify = VerifyNone
	}
	if t := d.backendTLS; inDSN != nil || inKeys {
		switch d.BackendTLS, d.Backend.TLS, d.Backend.TLSConfig = &t, nil, ""; {
		case (t.Cert == "") != (t.Key == ""):
			return errors.New("backend_tls: give both of cert and key, or neither")
		case t.Verify == VerifyCA && t.CA == "":
			return errors.New("backend_tls.ca is missing; with verify: ca and the system's authorities, anyone's certificate would pass")
		case t.Verify == VerifyNone && !d.BackendIsLocal():
			return fmt.Errorf("backend_tls: %s is not on loopback, so its certificate must be verified; give backend_tls.ca", d.Backend.Addr)
		}
	}
	if t := d.clientTLS; t != (ClientTLS{}) {
		switch d.TLS = &t; {
		case t.Cert == "" || t.Key == "":
			return errors.New("tls: both cert and key are needed")
		case d.BackendTLS == nil:
			return errors.New("tls needs backend_tls too: some logins carry the password itself, and it would reach the backend in plain text")
		}
	}
	return nil
}
