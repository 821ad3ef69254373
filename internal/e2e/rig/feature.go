package rig

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"bstproxy/internal/testbed"
)

// Feature is something that only some servers can do, given as SQL that the others refuse. It runs in an empty schema.
type Feature string

// The features that several packages ask for.
const (
	SetStatement       Feature = "SET STATEMENT sql_mode = '' FOR DO 0"
	CompoundStatement  Feature = "BEGIN NOT ATOMIC DO 0; END"
	ExecuteImmediate   Feature = "EXECUTE IMMEDIATE 'DO 0'"
	Returning          Feature = "CREATE TABLE t (id INT); DELETE FROM t RETURNING id"
	Sequences          Feature = "CREATE SEQUENCE s"
	CommonTables       Feature = "WITH c AS (SELECT 1) SELECT * FROM c"
	Except             Feature = "SELECT 1 EXCEPT SELECT 2"
	NoWait             Feature = "CREATE TABLE t (id INT); SELECT * FROM t FOR UPDATE NOWAIT"
	InvisibleColumns   Feature = "CREATE TABLE t (a INT, b INT INVISIBLE)"
	Checks             Feature = "SELECT 1 FROM information_schema.check_constraints LIMIT 0"
	DetachOnPrepare    Feature = "DO @@xa_detach_on_prepare"
	Periods            Feature = "CREATE TABLE t (a INT, s DATE, e DATE, PERIOD FOR p (s, e), UNIQUE (a, p WITHOUT OVERLAPS))"
	FunctionalIndexes  Feature = "CREATE TABLE t (n INT, KEY ((n + 1)))"
	ExpressionDefaults Feature = "CREATE TABLE t (n INT DEFAULT (1 + 1))"
	Hypergraph         Feature = "SET optimizer_switch = 'hypergraph_optimizer=on'"
	LockOf             Feature = "CREATE TABLE t (id INT); SELECT * FROM t FOR UPDATE OF t"
	OffsetLiterals     Feature = "CREATE TABLE t (at DATETIME); SET sql_mode = 'TRADITIONAL'; INSERT INTO t VALUES ('2020-01-01 00:00:00+01:00')"
	SnapshotIsolation  Feature = "DO @@innodb_snapshot_isolation"
)

// features has the answers so far. All servers of a test run have one binary.
var features sync.Map

// Has reports whether the server has the feature.
func Has(t testing.TB, server *testbed.Server, f Feature) bool {
	t.Helper()
	if has, asked := features.Load(f); asked {
		return has == true
	}
	schema := fmt.Sprint("probe", rand.Uint32())
	c := DialAs(t, testbed.Root, server.Addr(), "?multiStatements=true&sql_log_bin=0").Do("CREATE DATABASE "+schema, "USE "+schema)
	defer c.Close()
	_, err := c.ExecContext(context.Background(), string(f))
	if err != nil && Code(err) == 0 {
		t.Fatalf("%s: %v", f, err)
	}
	c.Do("DROP DATABASE " + schema)
	features.Store(f, err == nil)
	return err == nil
}

// Need skips the test unless the server has the feature.
func Need(t testing.TB, server *testbed.Server, f Feature) {
	t.Helper()
	if !Has(t, server, f) {
		t.Skipf("the server refuses: %s", f)
	}
}
