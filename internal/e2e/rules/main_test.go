package rules_test

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	replaceTable   rig.Feature = "CREATE OR REPLACE TABLE t (id INT)"
	writesInCreate rig.Feature = "CREATE TABLE t (id INT); CREATE FUNCTION f() RETURNS INT DETERMINISTIC BEGIN INSERT INTO t VALUES (1); RETURN 1; END; CREATE TABLE u SELECT f()"
)

// Each test has tables of its own in the schema bank, so that all share one server and one start.
const schema = `CREATE DATABASE bank; USE bank;
CREATE TABLE booking (id INT AUTO_INCREMENT PRIMARY KEY, flight INT, seats INT, note TEXT, KEY (flight));
CREATE TABLE address (id INT PRIMARY KEY, zip VARCHAR(8) COLLATE utf8mb4_general_ci, city VARCHAR(20));
CREATE TABLE employee (id INT PRIMARY KEY, dept INT NOT NULL);
CREATE TABLE department (id INT PRIMARY KEY, manager INT NOT NULL);
CREATE TABLE entry (id INT PRIMARY KEY, account VARBINARY(4), amount DECIMAL(30, 10));
CREATE TABLE shift (id INT PRIMARY KEY, who INT, starts INT, ends INT);
CREATE TABLE owner (id INT PRIMARY KEY);
CREATE TABLE share (id INT PRIMARY KEY, owner INT, firm INT, part INT, CONSTRAINT native FOREIGN KEY (owner) REFERENCES owner (id) ON DELETE CASCADE);
CREATE TABLE other (id INT PRIMARY KEY)`

const constraints = `
- {name: positive, table: bank.booking, check: "seats > 0"}
- {name: capacity, table: bank.booking, sum: seats, group_by: [flight], at_most: 180}
- {name: zip_city, table: bank.address, key: [zip], determines: [city]}
- {name: emp_fk, table: bank.employee, columns: [dept], references: bank.department, referenced_columns: [id], deferrable: true, initially: immediate}
- {name: dept_fk, table: bank.department, columns: [manager], references: bank.employee, referenced_columns: [id], deferrable: true}
- {name: solvent, table: bank.entry, sum: amount, group_by: account, at_least: "0.5", initially: deferred}
- {name: no_overlap, query: "SELECT a.id, b.id FROM bank.shift a JOIN bank.shift b ON a.who = b.who AND a.id < b.id AND a.starts < b.ends AND b.starts < a.ends"}
- {name: whole, table: bank.share, sum: part, group_by: firm, at_least: 100, at_most: 100, deferrable: true}
`

func configure(t testing.TB, site *rig.Site, constraints string) {
	t.Helper()
	path := filepath.Join(site.Server.Dir(), "settings.yaml")
	if err := os.WriteFile(path, []byte("constraints:"+constraints), 0o600); err != nil {
		t.Fatal(err)
	}
	site.Env = []string{"BSTPROXY_CONFIG=" + path}
}

var setUp sync.Once

// bank returns the shared site with all tables empty.
func bank(t *testing.T) *rig.Schema {
	t.Helper()
	site := rig.Shared(t)
	setUp.Do(func() {
		rig.Dial(t, site.Server.Addr(), "?multiStatements=true").Do(schema)
		configure(t, site, constraints)
		site.Start(t)
	})
	d := site.Existing(t, "bank")
	t.Cleanup(func() {
		d.AwaitClean()
		rig.Dial(t, site.Server.Addr(), "bank?multiStatements=true").Do("DELETE FROM " + strings.Join(
			strings.Fields("booking address employee department entry shift share owner other"), "; DELETE FROM ")).Close()
	})
	return d
}

// fails checks that a statement is refused with a message that has the given parts.
func fails(t *testing.T, c *rig.Conn, statement string, parts ...string) {
	t.Helper()
	_, err := c.Rows(statement)
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("%s\n got: %v\nwant an error with %q", statement, err, parts)
			return
		}
	}
}
