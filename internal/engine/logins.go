package engine

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"

	"bstproxy/internal/wire"
)

// RelaysTLS reports whether the proxy can speak TLS with the backend. If not, it must not offer a client any.
func (e *Engine) RelaysTLS() bool { return e.relaysTLS }

// probeTLS finds out, since an old server may offer only versions and ciphers that Go has dropped.
func (e *Engine) probeTLS(c *conn) error {
	rows, err := c.query("SHOW VARIABLES WHERE variable_name = 'have_ssl' AND value <> 'YES'")
	if err != nil || len(rows) > 0 {
		return err
	}
	keys := e.Keys.Keys()
	probe, err := e.connectWith(cmp.Or(keys.Own, keys.Relayed), e.Backend.User, keys.Password, nil)
	if err == nil {
		_ = probe.Quit() // only so that the backend logs no aborted connection
		probe.hangUp()
	}
	// The backend's own refusal, such as for too many connections, says nothing against its TLS.
	e.relaysTLS = err == nil || wire.Code(err) != 0
	if !e.relaysTLS {
		e.Log.Warn("clients are offered no TLS, since there is none to be had with the backend", "error", err)
	}
	return nil
}

// authentication is how MariaDB stores an account's ways to log in.
type authentication struct {
	Plugin string           `json:"plugin"`
	Stored string           `json:"authentication_string"`
	Others []authentication `json:"auth_or"`
}

// hash returns what the plugin binds a certificate to, or nil.
func (a authentication) hash() []byte {
	var hash []byte
	switch {
	case a.Plugin == "mysql_native_password" && a.Stored != "":
		hash, _ = hex.DecodeString(a.Stored[1:]) // a malformed one matches no proof
	case a.Plugin == "ed25519":
		hash, _ = base64.RawStdEncoding.DecodeString(a.Stored)
	}
	return hash
}

// PasswordHashes returns those of MariaDB's accounts with the user name.
func (e *Engine) PasswordHashes(user []byte) (hashes [][]byte, err error) {
	var rows []wire.Row
	err = e.helpers.with(func(c *conn) (err error) {
		rows, err = c.query(fmt.Sprintf("SELECT Priv FROM mysql.global_priv WHERE User = X'%x'", user))
		return err
	})
	for _, row := range rows {
		var account authentication
		if json.Unmarshal(row[0], &account) != nil {
			continue
		}
		for _, a := range append(account.Others, account) {
			if hash := a.hash(); len(hash) > 0 {
				hashes = append(hashes, hash)
			}
		}
	}
	return hashes, err
}
