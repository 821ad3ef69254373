package engine

import (
	"errors"
	"fmt"
	"strings"
)

var (
	errReplica  = errors.New("the backend is a replica, where a proxy would decide and write behind its source's back")
	errGroup    = errors.New("the backend is, or has been, a member of Group Replication, which bstproxy does not support")
	errReadOnly = errors.New("the backend is read_only, and the proxy must write there")
)

// checkPrimary fails unless the backend's data is the proxy's to change.
func checkPrimary(c *conn) error {
	if err := checkNoSource(c); err != nil {
		return err
	}
	return checkWritable(c)
}

// checkWritable does what the backend does not, where the proxy's privileges exempt it from read_only.
func checkWritable(c *conn) error {
	rows, err := c.query("SELECT 1 FROM DUAL WHERE @@global.read_only NOT IN ('0', 'OFF')")
	if len(rows) > 0 {
		return errReadOnly
	}
	return err
}

// checkNoSource counts a stopped replica too: it starts again with its server.
func checkNoSource(c *conn) error {
	sources := "SELECT channel_name FROM performance_schema.replication_connection_configuration"
	if c.server.MariaDB {
		sources = "SHOW ALL SLAVES STATUS"
	}
	rows, err := c.query(sources)
	if err != nil || len(rows) == 0 {
		return err
	}
	for _, row := range rows {
		if !c.server.MariaDB && strings.HasPrefix(string(row[0]), "group_replication_") {
			return fmt.Errorf("%w; if it has left its group for good, run RESET REPLICA ALL FOR CHANNEL '%s'", errGroup, row[0])
		}
	}
	replica := "REPLICA"
	if !c.server.MariaDB && c.server.Version < 80022 {
		replica = "SLAVE"
	}
	return fmt.Errorf("%w; to promote it, let it apply its relay log, and run STOP %s and RESET %[2]s ALL", errReplica, replica)
}

// watchSource stops the engine when the backend is made a replica under it.
func (e *Engine) watchSource() error {
	err := e.workers.with(checkNoSource)
	if errors.Is(err, errReplica) || errors.Is(err, errGroup) {
		e.stop(err)
	}
	return err
}
