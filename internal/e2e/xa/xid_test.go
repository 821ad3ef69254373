package xa_test

import (
	"fmt"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func awaitTerminated(t *testing.T, d *rig.Schema, n int) {
	t.Helper()
	c := d.Proxy()
	defer c.Close()
	rig.Eventually(t, fmt.Sprint(n, " branches are terminated"), func() bool {
		return strings.Count(c.Result("SHOW BST TRANSACTIONS"), ",terminated,") == n
	})
}

// Each xid is prepared on the server and then through the proxy, and the lists must be the same.
func TestXidSpellings(t *testing.T) {
	t.Parallel()
	d := bank(t, newSite(t).Start(t))
	xids := []string{
		"0xabc,0xd,0x1234", "0xABCD,0xEF,0x7FFFFFFF ", "0x00010000ff00,0x0000,131077", "'zero','',0", "'only','bqual'", "'two','',2",
		`"it's",'a\\b\0\n'`, "b'0110000101100010',0b1100011", "'é','ü'", "'text',0xff", "'fraction','b',7.9",
		"'" + strings.Repeat("g", 64) + "','" + strings.Repeat("b", 64) + "'",
	}
	step := 1
	if !d.Has("XA RECOVER FORMAT='SQL'") {
		step = 51 // it has no format that treats one byte unlike another
	}
	for b := 0; b < 256; b += step {
		xids = append(xids, fmt.Sprintf("X'61%02x'", b))
	}
	list := func(addr string, settle func()) (lists []string) {
		for i, xid := range xids {
			c := observe(t, addr, d.Name, asText)
			c.do("xa begin "+xid, fmt.Sprintf("INSERT INTO account VALUES (%d, 0)", 10+i), "XA END "+xid, "XA PREPARE "+xid)
			hangUp(d, c)
		}
		settle()
		for _, p := range protocols {
			for _, charset := range []string{"utf8mb4", "latin1"} {
				c := observe(t, addr, d.Name, p)
				c.do("SET NAMES " + charset)
				for _, sql := range listings {
					lists = append(lists, fmt.Sprintf("%s as %s in %s: %s", sql, p, charset, c.reply(sql, func(string) bool { return true })))
				}
			}
		}
		c := observe(t, addr, d.Name, asText)
		for _, xid := range xids {
			c.do("XA COMMIT " + xid)
		}
		rig.Dial(t, addr, d.Name).Want(fmt.Sprint(len(xids), " affected"), "DELETE FROM account WHERE id >= 10")
		return lists
	}
	want := list(d.Server.Addr(), func() {})
	for i, got := range list(d.Addr, func() { awaitTerminated(t, d, len(xids)) }) {
		if got != want[i] {
			t.Errorf("%.50s\nonly the proxy: %s\nonly the server: %s", got, linesNotIn(got, want[i]), linesNotIn(want[i], got))
		}
	}
}

// The server takes the strings of an xid in the connection's character set.
func TestXidIsConverted(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	x := d.Xid("é")
	d.Proxy().Do("SET character_set_connection = latin1", "XA START "+x, withdraw, "XA END "+x, "XA PREPARE "+x)
	c := d.Proxy()
	c.Want("1 affected", double)
	c.Want("error 1397", "XA COMMIT "+x)
	c.Do(fmt.Sprintf("XA COMMIT X'%xe9'", d.Name+".")).Want("180", balance)
}

func linesNotIn(text, other string) (lines []string) {
	for line := range strings.SplitSeq(text, "\n") {
		if !strings.Contains(other+"\n", line+"\n") {
			lines = append(lines, line)
		}
	}
	return lines
}
