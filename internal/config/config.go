// Package config reads and checks the proxy's settings. Flags override
// BSTPROXY_* variables, which override the config file.
package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/spf13/pflag"
)

// Config holds settings that have passed every check.
type Config struct {
	Listen, AdminListen string
	Backend             *mysql.Config // always TCP; its TLS is in BackendTLS
	BackendTLS          *BackendTLS   // nil for plain text
	TLS                 *ClientTLS    // nil without a certificate
	SelfSigned          bool          // without one, the proxy makes its own
	MaxConnections      int
	DrainTimeout        time.Duration // how long open transactions get when the proxy is told to stop
	JSONLog             bool
	DataDir             string
	BST                 BST
	Cluster             *Cluster // nil without one
	Constraints         []Constraint
}

// Witness reports whether this site is one, and so has no backend.
func (c Config) Witness() bool { return c.Cluster != nil && c.Cluster.Sites[c.Cluster.Site].Witness }

// BST says which tables have BST, and within what limits.
type BST struct {
	Tables      []TablePattern
	Grace       time.Duration // how long a prepared transaction keeps its locks
	MaxOutcomes int           // for the by-outcome route
	MaxVersions int           // for one key
	MaxRows     int           // for one transaction
}

// Load merges the flags from AddFlags, which must be parsed already, with the
// environment and the config file. Errors never hold a password.
func Load(flags *pflag.FlagSet) (Config, error) {
	src, err := readSources(flags)
	if err != nil {
		return Config{}, err
	}
	var d draft
	var errs []error
	for _, s := range settings {
		if s.optional && !src.gives(s) {
			continue
		}
		errs = append(errs, src.blame(s.key, s.store(&d, src.value(s))))
	}
	if err := errors.Join(errs...); err != nil {
		return Config{}, err
	}
	if err := errors.Join(d.checkAddressesDiffer(), d.finishPassword(src), d.finishTLS(src)); err != nil {
		return Config{}, err
	}
	if slices.ContainsFunc(clusterSettings, src.gives) {
		if d.Cluster, err = d.finishCluster(src); err != nil {
			return Config{}, err
		}
	}
	return d.Config, nil
}

func (c Config) checkAddressesDiffer() error {
	// Port 0 asks for a free port, a different one each time.
	if c.Listen == c.AdminListen && !strings.HasSuffix(c.Listen, ":0") {
		return fmt.Errorf("listen and admin_listen are both %s; give them different ports", c.Listen)
	}
	if c.Listen == c.Backend.Addr {
		return fmt.Errorf("listen and backend are both %s; the proxy would connect to itself", c.Listen)
	}
	return nil
}
