package tables_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// The triggers are spoilt here while no proxy runs. They keep their labels, so only the proof can tell.
func TestKeyThatIsNotFoundKeepsTheBranchPrepared(t *testing.T) {
	t.Parallel()
	site := newSite(t).Start(t)
	schemas := map[string]*rig.Schema{"9": bank(t, site), "2": bank(t, site), "NULL": bank(t, site)}
	site.KillProxy()
	for wrongKey, d := range schemas {
		direct := d.Direct()
		body := direct.Result("SELECT action_statement FROM information_schema.triggers WHERE trigger_schema = DATABASE() AND trigger_name = '_bst_update_account'")
		direct.Do("DROP TRIGGER _bst_update_account",
			"CREATE TRIGGER _bst_update_account AFTER UPDATE ON account FOR EACH ROW "+strings.ReplaceAll(body, "CONNECTION_ID(), NEW.`id`", "CONNECTION_ID(), "+wrongKey))
	}
	site.Start(t)
	for _, d := range schemas {
		d.Prepare("x", withdraw).Close()
		d.AwaitState("x", "prepared", "is not found")
		d.Decide("x", true)
		d.Direct().Want("1,90; 2,100", "SELECT * FROM account")
	}
}

// No copy of a row shows in which zone its index entry was made.
func TestIndexThatDependsOnTheTimeZone(t *testing.T) {
	t.Parallel()
	site := newSite(t, "--default-time-zone=+11:00").Start(t)
	d := site.Schema(t, "CREATE TABLE sale (id INT PRIMARY KEY, made TIMESTAMP NULL, day DATE AS (DATE(made)) VIRTUAL, KEY (day))")
	d.Doubt("usual", "INSERT INTO sale (id, made) VALUES (1, '2022-05-10 00:10:00')")
	d.Decide("usual", true)
	d.AwaitClean()
	d.Direct().Want("1", "SELECT id FROM sale FORCE INDEX (day) WHERE day = '2022-05-10'")
	d.Prepare("other", inUTC, "INSERT INTO sale (id, made) VALUES (2, '2022-05-10 23:50:00')").Close()
	d.AwaitState("other", "prepared", "depends on the time zone")
}

// Each obstacle is put up behind the proxy's back, and taken away as the runbook says.
func TestFoldThatFailsHasAWayOut(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		needs                   rig.Feature
		obstacle, wayOut, stuck string
	}{
		"unique values":    {"DO 0", "INSERT INTO seat VALUES (8, 'B1', 8), (9, 'B2', 9)", "UPDATE seat SET place = CONCAT('X', id) WHERE id >= 8", "2"},
		"a new unique key": {"DO 0", "ALTER TABLE seat ADD UNIQUE KEY one (price)", "ALTER TABLE seat DROP KEY one", "1"},
		"a new index":      {rig.FunctionalIndexes, "ALTER TABLE seat ADD KEY small ((CAST(JSON_ARRAY(50 - price) AS UNSIGNED ARRAY)))", "ALTER TABLE seat DROP KEY small", "2"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rig.Need(t, rig.Shared(t).Server, c.needs)
			d := rig.Shared(t).Schema(t, "CREATE TABLE seat (id INT PRIMARY KEY, place CHAR(2) UNIQUE, price INT)", "INSERT INTO seat VALUES (1, 'A1', 1), (2, 'A2', 2)")
			d.Doubt("x", "UPDATE seat SET place = CONCAT('B', id), price = 70")
			direct := d.Direct().Do(c.obstacle)
			d.Decide("x", true)
			metric := `bstproxy_table_keys_failing_to_fold{table="` + d.Name + `.seat"} `
			awaitMetric(t, d, metric+c.stuck)
			if list := d.Proxy().Result("SHOW BST TABLES"); !hasLine(list, d.Name+".", "seat,", "a fold has failed", "runbook") {
				t.Errorf("the status does not tell of the fold: %s", list)
			}
			direct.Do(c.wayOut).Await("1,B1,70; 2,B2,70", "SELECT * FROM seat WHERE id <= 2")
			awaitMetric(t, d, metric+"0")
		})
	}
}

func awaitMetric(t *testing.T, d *rig.Schema, line string) {
	t.Helper()
	rig.Eventually(t, "the metrics have "+line, func() bool {
		response, err := http.Get("http://" + d.Process().Admin() + "/metrics")
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		metrics, err := io.ReadAll(response.Body)
		return err == nil && strings.Contains(string(metrics), line+"\n")
	})
}
