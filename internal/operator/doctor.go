package operator

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"bstproxy/internal/config"
	"bstproxy/internal/coordinator/peer"
	"bstproxy/internal/engine"
	"bstproxy/internal/secure"
	"bstproxy/internal/status"
)

func engineOptions(settings config.Config) (engine.Options, error) {
	keys, err := secure.NewRing(settings)
	return engine.Options{BST: settings.BST, Constraints: settings.Constraints, Backend: settings.Backend, Keys: keys}, err
}

// Doctor checks the settings against the backend and the other sites, and fails if it finds a fault.
func Doctor(ctx context.Context, t Terminal, settings config.Config) error {
	options, err := engineOptions(settings)
	if err != nil {
		return err
	}
	findings := []status.Finding{{Grade: status.OK, Subject: "settings", Text: "they are valid"}, examineDir(settings.DataDir)}
	if !settings.Witness() {
		findings = append(findings, engine.Examine(ctx, options)...)
	}
	if c := settings.Cluster; c != nil {
		for _, a := range c.Accounts {
			f := status.Finding{Grade: status.OK, Subject: "account for " + a.ClientUser, Text: a.User + " can log in"}
			if err := engine.ExamineAccount(ctx, options, a.User, a.Password); err != nil {
				f.Grade, f.Text = status.Fault, err.Error()
			}
			findings = append(findings, f)
		}
		var variables map[string]string
		if !settings.Witness() {
			variables, _ = engine.DefaultSettings(ctx, options) // a backend that fails is among the findings by now
		}
		findings = append(findings, peer.Examine(ctx, c, variables)...)
	}
	rows, faults := [][]string{}, 0
	for _, f := range findings {
		if rows = append(rows, []string{string(f.Grade), f.Subject, f.Text}); f.Grade == status.Fault {
			faults++
		}
	}
	if t.table(rows); faults > 0 {
		return fmt.Errorf("faults found: %d", faults)
	}
	return nil
}

// examineDir asks whether this user could write the directory, or make it.
func examineDir(dir string) status.Finding {
	const writable = 0o3
	f, nearest := status.Finding{Grade: status.OK, Subject: "data_dir", Text: dir + " can be written"}, dir
	info, err := os.Stat(nearest)
	for ; errors.Is(err, fs.ErrNotExist) && nearest != filepath.Dir(nearest); info, err = os.Stat(nearest) {
		nearest, f.Text = filepath.Dir(nearest), dir+" will be made"
	}
	if err == nil && !info.IsDir() {
		err = errors.New("not a directory")
	} else if err == nil {
		err = syscall.Access(nearest, writable)
	}
	if err != nil {
		f.Grade, f.Text = status.Fault, fmt.Sprintf("%s: %v", nearest, err)
	}
	return f
}
