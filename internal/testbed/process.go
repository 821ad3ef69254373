package testbed

import (
	"os"
	"os/exec"
	"runtime"
)

// process is a child that writes to the server's log.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}
	err    error // how it ended; read only after exited is closed
}

func spawn(argv []string, dir layout) (*process, error) {
	log, err := os.OpenFile(dir.log(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()

	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Dir = string(dir)
	// A starting server deletes the temporary tables it finds, even another
	// server's. --tmpdir would do, but mariadb-install-db splits it at spaces.
	cmd.Env = append(os.Environ(), "TMPDIR="+dir.tmp())
	cmd.Stdout, cmd.Stderr = log, log

	p := &process{cmd: cmd, exited: make(chan struct{})}
	if err := StartTied(cmd, func(err error) {
		p.err = err
		close(p.exited)
	}); err != nil {
		return nil, err
	}
	return p, nil
}

// StartTied starts a child that, on Linux, dies with this process. It calls
// exited with the result of waiting for it.
func StartTied(cmd *exec.Cmd, exited func(error)) error {
	cmd.SysProcAttr = childAttributes()
	started := make(chan error)
	go func() {
		// The parent-death signal fires when the forking thread ends, and Go
		// may end any thread that is not held. Hold this one while the child lives.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err == nil {
			exited(cmd.Wait())
		}
	}()
	return <-started
}

// kill returns once the process has exited.
func (p *process) kill() error {
	select {
	case <-p.exited:
		return nil // its id may belong to someone else by now
	default:
	}
	if err := killChild(p.cmd.Process); err != nil {
		return err
	}
	<-p.exited
	return nil
}
