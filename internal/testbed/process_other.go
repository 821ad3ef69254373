//go:build !linux

package testbed

import (
	"errors"
	"os"
	"syscall"
)

// childAttributes has no parent-death signal to ask for, so only Kill and Close stop a server.
func childAttributes() *syscall.SysProcAttr { return nil }

func killChild(child *os.Process) error {
	if err := child.Kill(); !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	return nil
}
