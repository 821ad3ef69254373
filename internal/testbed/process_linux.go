package testbed

import (
	"errors"
	"os"
	"syscall"
)

func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
}

// killChild kills the child's whole group: mariadb-install-db runs a server of its own.
func killChild(child *os.Process) error {
	if err := syscall.Kill(-child.Pid, syscall.SIGKILL); !errors.Is(err, syscall.ESRCH) {
		return err
	}
	return nil
}
