package testbed

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

// binaryVariable names the server binary to use in place of an installed one.
const binaryVariable = "TEST_MYSQLD"

// serverDirs are searched after PATH, which for most users lacks them.
// scripts/ensure-server.sh searches the same places.
var serverDirs = []string{"/usr/sbin", "/usr/libexec", "/usr/local/mysql/bin"}

// installation is a server binary and the files that came with it.
type installation struct {
	binary  string // absolute, with symbolic links resolved
	version string
	mariaDB bool
}

func findInstallation(ctx context.Context, binary string) (installation, error) {
	binary, err := filepath.Abs(binary)
	if err != nil {
		return installation{}, err
	}
	if binary, err = filepath.EvalSymlinks(binary); err != nil {
		return installation{}, err
	}
	// The name proves nothing: MariaDB also installs itself as mysqld.
	version, err := exec.CommandContext(ctx, binary, "--no-defaults", "--version").CombinedOutput()
	if err != nil {
		return installation{}, fmt.Errorf("run %s --version: %w\n%s", binary, err, bytes.TrimSpace(version))
	}
	return installation{binary: binary, version: string(version), mariaDB: bytes.Contains(version, []byte("-MariaDB"))}, nil
}

func findBinary() (string, error) {
	if override := os.Getenv(binaryVariable); override != "" {
		path, err := exec.LookPath(override)
		if err != nil {
			return "", fmt.Errorf("%s must be the path of a mariadbd or mysqld binary: %w", binaryVariable, err)
		}
		return path, nil
	}
	dirs := append(filepath.SplitList(os.Getenv("PATH")), serverDirs...)
	if path, ok := findExecutable(dirs, "mariadbd", "mysqld"); ok {
		return path, nil
	}
	return "", errors.New("no MariaDB or MySQL server is installed; run: " + installCommand())
}

func installCommand() string {
	switch {
	case runtime.GOOS == "darwin":
		return "brew install mariadb"
	case os.Geteuid() == 0:
		return "apt-get install mariadb-server"
	default:
		return "sudo apt-get install mariadb-server"
	}
}

func findExecutable(dirs []string, names ...string) (string, bool) {
	for _, dir := range dirs {
		if !filepath.IsAbs(dir) {
			continue
		}
		for _, name := range names {
			if path, err := exec.LookPath(filepath.Join(dir, name)); err == nil {
				return path, true
			}
		}
	}
	return "", false
}

// baseDir is the parent of the binary's bin, sbin or libexec directory, or the
// binary's own directory in a flat layout.
func (i installation) baseDir() string {
	dir := filepath.Dir(i.binary)
	switch filepath.Base(dir) {
	case "bin", "sbin", "libexec":
		return filepath.Dir(dir)
	default:
		return dir
	}
}

// messagesDir finds the error messages, since a relocated binary would look
// for them where it was meant to be installed.
func (i installation) messagesDir() (string, bool) {
	for _, name := range []string{"share/mariadb", "share/mysql", "share"} {
		dir := filepath.Join(i.baseDir(), name)
		if _, err := os.Stat(filepath.Join(dir, "english", "errmsg.sys")); err == nil {
			return dir, true
		}
	}
	return "", false
}

// installScript finds the mariadb-install-db of this installation, not whichever is on PATH.
func (i installation) installScript() (string, error) {
	dirs := []string{filepath.Join(i.baseDir(), "bin"), filepath.Join(i.baseDir(), "scripts")}
	if path, ok := findExecutable(dirs, "mariadb-install-db", "mysql_install_db"); ok {
		return path, nil
	}
	return "", fmt.Errorf("mariadb-install-db is in neither %s nor %s", dirs[0], dirs[1])
}
