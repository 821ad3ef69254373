package testbed

import (
	"path/filepath"
	"testing"
)

func TestNoServerNamesTheCommandToRun(t *testing.T) {
	saved := serverDirs
	t.Cleanup(func() { serverDirs = saved })
	serverDirs = nil
	t.Setenv("PATH", t.TempDir())
	t.Setenv(binaryVariable, "")

	_, err := Start(t.Context())
	wantErrorWith(t, err, "install mariadb")
}

func TestBadOverrideDoesNotFallBack(t *testing.T) {
	t.Setenv(binaryVariable, filepath.Join(t.TempDir(), "mysqld"))
	_, err := Start(t.Context())
	wantErrorWith(t, err, "TEST_MYSQLD must be")
}

func TestBaseDir(t *testing.T) {
	for binary, want := range map[string]string{
		"/usr/sbin/mariadbd":          "/usr",
		"/usr/libexec/mysqld":         "/usr",
		"/usr/local/mysql/bin/mysqld": "/usr/local/mysql",
		"/opt/package/server/mysqld":  "/opt/package/server",
	} {
		if got := (installation{binary: binary}).baseDir(); got != want {
			t.Errorf("base directory of %s = %s, want %s", binary, got, want)
		}
	}
}
