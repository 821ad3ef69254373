package testbed

import (
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
)

// dataFormatOptions are fixed when the data directory is created.
var dataFormatOptions = []string{"--lower-case-table-names", "--innodb-page-size"}

func formatOptions(args []string) []string {
	return slices.DeleteFunc(slices.Clone(args), func(arg string) bool {
		name, _, _ := strings.Cut(arg, "=")
		return !slices.Contains(dataFormatOptions, strings.ReplaceAll(name, "_", "-"))
	})
}

// initCommand creates a data directory whose root has an empty password and
// which has no anonymous users.
func (i installation) initCommand(dir layout, extraArgs []string) ([]string, error) {
	options := append(storageOptions(dir), formatOptions(extraArgs)...)
	if !i.mariaDB {
		return slices.Concat(i.command(), options, []string{"--initialize-insecure"}), nil
	}
	script, err := i.installScript()
	if err != nil {
		return nil, err
	}
	// No --user here: it makes the script change the owner of installed files.
	return append([]string{
		script,
		"--no-defaults",
		"--basedir=" + i.baseDir(),
		"--auth-root-authentication-method=normal",
		"--skip-test-db", // and the anonymous users that come with it
		"--force",        // even if the host's name does not resolve
	}, options...), nil
}

// serveCommand leaves commits durable, since crash tests depend on it.
func (i installation) serveCommand(dir layout, addr string, extraArgs []string) ([]string, error) {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, err
	}
	options := []string{
		"--bind-address=" + host,
		"--port=" + port,
		"--socket=server.sock", // in the data directory; a full path may be too long for a socket
		"--pid-file=" + dir.pidFile(),
		"--secure-file-priv=" + string(dir),
		"--server-id=1",                  // MySQL 5.7 refuses --log-bin without one
		"--character-set-server=utf8mb4", // as Debian's packages have it
		"--max-allowed-packet=64M",
		"--max-connections=500",
		"--local-infile=1",
		"--key-buffer-size=1M",
		"--log-bin-trust-function-creators=1", // or with a binary log the proxy would need SUPER for its triggers
	}
	if i.mariaDB {
		options = append(options, "--aria-pagecache-buffer-size=8M")
	} else {
		options = append(options, "--loose-mysqlx=OFF") // MySQL 8 would open a second, fixed port
	}
	return slices.Concat(i.command(), storageOptions(dir), options, extraArgs), nil
}

// command is how every run of the server binary begins.
func (i installation) command() []string {
	argv := []string{i.binary, "--no-defaults", "--basedir=" + i.baseDir()}
	if dir, ok := i.messagesDir(); ok {
		argv = append(argv, "--lc-messages-dir="+dir)
	}
	if os.Geteuid() == 0 {
		// Servers refuse to run as root unasked, and a change of user would
		// clear the parent-death signal.
		argv = append(argv, "--user=root")
	}
	return argv
}

// RedoLog returns the options that size the redo log. MySQL 8 has a new name for that, and MySQL 9 only the new one.
func RedoLog(megabytes int) []string {
	return []string{fmt.Sprintf("--loose-innodb-log-file-size=%dM", megabytes), fmt.Sprintf("--loose-innodb-redo-log-capacity=%dM", megabytes)}
}

func storageOptions(dir layout) []string {
	return append(RedoLog(32),
		"--datadir="+dir.data(),
		"--innodb-buffer-pool-size=64M",
		"--loose-innodb-use-native-aio=0", // the kernel's AIO slots run out with many servers
	)
}
