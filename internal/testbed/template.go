package testbed

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// templatesVariable names a directory that keeps each server's first data directory, which takes MySQL many seconds to make.
const templatesVariable = "TEST_TEMPLATES"

// template returns where the server's first data directory is kept, or "".
func (s *Server) template() string {
	dir := os.Getenv(templatesVariable)
	if dir == "" {
		return ""
	}
	sum := sha256.Sum256(fmt.Append(nil, s.installation.version, formatOptions(s.extraArgs)))
	return filepath.Join(dir, fmt.Sprintf("%x", sum[:8]))
}

// copyTemplate reports false if there is none yet.
func (s *Server) copyTemplate() (bool, error) {
	if _, err := os.Stat(s.template()); err != nil {
		return false, nil
	}
	return true, os.CopyFS(s.dir.data(), os.DirFS(s.template()))
}

// keepTemplate lets the first of several processes win.
func (s *Server) keepTemplate() error {
	path := s.template()
	if path == "" {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	draft, err := os.MkdirTemp(filepath.Dir(path), "draft")
	if err != nil {
		return err
	}
	defer os.RemoveAll(draft)
	if err := os.CopyFS(draft, os.DirFS(s.dir.data())); err != nil {
		return err
	}
	// Each copy must make a server_uuid of its own.
	if err := os.RemoveAll(filepath.Join(draft, "auto.cnf")); err != nil {
		return err
	}
	if err := os.Rename(draft, path); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}
