package operate_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

const groupReplication rig.Feature = "INSTALL PLUGIN group_replication SONAME 'group_replication.so'; UNINSTALL PLUGIN group_replication"

func TestAGroupReplicationPrimaryIsRefusedByName(t *testing.T) {
	t.Parallel()
	rig.Need(t, rig.Shared(t).Server, groupReplication)
	addr, err := testbed.FreeAddr()
	if err != nil {
		t.Fatal(err)
	}
	f := newFirstDay(t, "--gtid-mode=ON", "--enforce-gtid-consistency=ON", "--report-host=127.0.0.1", "--plugin-load-add=group_replication.so",
		"--group-replication-start-on-boot=OFF", "--group-replication-bootstrap-group=ON", "--group-replication-local-address="+addr,
		"--group-replication-ip-allowlist=127.0.0.1", "--group-replication-group-name=aaaaaaaa-aaaa-aaaa-aaaa-aaaaaaaaaaaa")
	f.obey()
	f.root.Do("START GROUP_REPLICATION").Await("PRIMARY", "SELECT member_role FROM performance_schema.replication_group_members")
	f.refuses("Group Replication")
	f.doctor("Group Replication")

	f.root.Do("STOP GROUP_REPLICATION", "SET GLOBAL read_only = OFF")
	f.refuses("RESET REPLICA ALL FOR CHANNEL 'group_replication_applier'")
	f.root.Do("RESET REPLICA ALL FOR CHANNEL 'group_replication_applier'")
	f.Start(t)
}

func TestAReplicaIsToldHowToBePromoted(t *testing.T) {
	t.Parallel()
	f := newFirstDay(t)
	f.obey()
	// It is never started, so its source is never called.
	if f.root.Result("CHANGE REPLICATION SOURCE TO SOURCE_HOST = '127.0.0.1', SOURCE_PORT = "+f.root.Result("SELECT @@port")) != "" {
		f.root.Do("CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = " + f.root.Result("SELECT @@port"))
	}
	out := command(t, append([]string{"doctor"}, f.Args...), "", 1, "is a replica")
	_, out, _ = strings.Cut(out, "and run ")
	out, _, _ = strings.Cut(out, "\n")
	f.root.Do(strings.Split(out, " and ")...)
	f.Start(t)
}
