package routing_test

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed/cluster"
)

func TestSitesWithDifferentServers(t *testing.T) {
	other := os.Getenv("TEST_OTHER_MYSQLD")
	if other == "" {
		t.Skip("TEST_OTHER_MYSQLD does not name a second server")
	}
	c := rig.NewCluster(t, cluster.Options{Data: []string{"store", "hq"}, Servers: map[string]string{"hq": other}, Timeout: 20 * time.Second, Grace: 50 * time.Millisecond})
	for _, site := range c.Sites {
		c.Dial(t, site.Name, site.Name).Do("CREATE TABLE t (id INT PRIMARY KEY, n INT, at DATETIME, note VARCHAR(9) CHARACTER SET utf8mb4)")
	}
	for here, there := range map[string]string{"store": "hq", "hq": "store"} {
		t.Run("default settings at "+here, func(t *testing.T) { testDefaultSettings(t, c, here, there) })
		t.Run("a common collation at "+here, func(t *testing.T) { testCommonCollation(t, c, here, there) })
	}
}

// A statement runs if the other server has the collation. If not, its error and doctor both say what to do.
func testDefaultSettings(t *testing.T, c *rig.Cluster, here, there string) {
	client := c.Dial(t, here, "").Do("SET NAMES utf8mb4")
	collation := client.Result("SELECT @@collation_connection")
	lacks := c.Direct(t, there).Result("SET collation_connection = "+collation) != ""
	const compare = "SELECT COUNT(*), @@collation_connection, 'a' = 'A ', 'ß' = 'ss' FROM "
	_, refusal := client.Rows(compare + there + ".t")
	out, err := exec.CommandContext(t.Context(), rig.Binary, slices.Concat([]string{"doctor"}, c.Site(here).Args)...).CombinedOutput()
	t.Logf("the statement: %v\ndoctor: %v\n%s", refusal, err, out)
	if strings.Contains(string(out), "fails there") != lacks {
		t.Errorf("doctor is wrong, as lacks = %t", lacks)
	}
	if !lacks {
		client.Want(client.Result(compare+here+".t"), compare+there+".t")
		return
	}
	if rig.Code(refusal) != 1429 {
		t.Fatal("the statement was not refused")
	}
	for _, part := range []string{collation, remedy} {
		if !strings.Contains(refusal.Error(), part) || !strings.Contains(string(out), part) {
			t.Errorf("the error or doctor does not say %q", part)
		}
	}
}

const remedy = "SET NAMES utf8mb4 COLLATE utf8mb4_unicode_520_ci"

func testCommonCollation(t *testing.T, c *rig.Cluster, here, there string) {
	client := c.Dial(t, here, "").Do(remedy)
	onBoth := func(statement string) {
		client.Do(strings.ReplaceAll(statement, "$", here), strings.ReplaceAll(statement, "$", there))
	}
	same := func(statement string, args ...any) {
		client.Want(client.Result(strings.ReplaceAll(statement, "$", here), args...), strings.ReplaceAll(statement, "$", there), args...)
	}
	defer onBoth("DELETE FROM $.t")
	client.Do("BEGIN")
	onBoth("INSERT INTO $.t VALUES (1, 1, '2024-01-01 00:00:00', 'é')")
	client.Do("COMMIT")
	same("UPDATE $.t SET n = 'x'")
	same("UPDATE $.t SET n = n / 0")
	same("UPDATE $.t SET n = n + ? WHERE note = ?", 1, "é")
	same("SELECT *, 'a' = 'A ' FROM $.t WHERE id = ?", 1)
	// MySQL 5.7 can only round.
	if !strings.HasPrefix(c.Direct(t, there).Result("SELECT @@version"), "5.") {
		onBoth("UPDATE $.t SET at = '2024-01-01 00:00:00.7'")
		same("SELECT at FROM $.t")
	}

	client.Do("BST BEGIN LONG", "BST STEP", "UPDATE "+there+".t SET n = 7", "BST STEP END COMPENSATE WITH 'UPDATE "+there+".t SET n = 2'", "ROLLBACK")
	c.Direct(t, there).Want("2", "SELECT n FROM t")

	for _, mode := range []string{"EMPTY_STRING_IS_NULL", "TIME_ROUND_FRACTIONAL", "TIME_TRUNCATE_FRACTIONAL"} {
		if client.Result("SET sql_mode = "+mode) != "" {
			continue // this server lacks it
		}
		const query = "SELECT '' IS NULL, CAST('2024-01-01 00:00:00.7' AS DATETIME) FROM $.t"
		if _, err := client.Rows(strings.ReplaceAll(query, "$", there)); err == nil {
			same(query)
		} else if rig.Code(err) != 1429 || !strings.Contains(err.Error(), mode) {
			t.Errorf("under %s: %v", mode, err)
		}
	}
	client.Do("SET sql_mode = DEFAULT")
}
