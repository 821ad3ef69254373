package sites_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed/cluster"
)

func TestRemoteWorkRunsOnlyUnderAGrantedAccount(t *testing.T) {
	const password, wrong = "right-secret", "wrong-secret"
	s := stage(t, presumedAbort, never, never, "store", "hq", "depot")
	s.Site("hq").Settings.Cluster.Accounts = []cluster.Account{
		{ClientUser: "clerk", User: "visitor", Password: password},
		{ClientUser: "driver", User: "visitor", Password: password, Site: "depot"},
		{ClientUser: "typist", User: "visitor", Password: wrong},
	}
	s.open()
	s.Direct(t, "hq").Do("CREATE USER IF NOT EXISTS visitor IDENTIFIED BY '"+password+"'", "GRANT SELECT, UPDATE ON hq.account TO visitor")
	as := func(user, site string) *rig.Conn {
		s.Direct(t, site).Do("CREATE USER IF NOT EXISTS "+user, "GRANT ALL ON *.* TO "+user)
		c, err := rig.TryDial(t, user+"@tcp("+s.Site(site).Addr+")/")
		s.must(err)
		return c
	}
	const read = "SELECT CURRENT_USER() FROM hq.account WHERE id = 1"

	clerk := as("clerk", "store")
	clerk.Want("visitor@%", read)
	clerk.Want("error 1142", "DELETE FROM hq.account")
	clerk.Want("error 1142", "SELECT * FROM hq.keyless")
	s.want(send(clerk.Do("BEGIN", s.debit(), s.credit())), committed)

	s.refused(s.client("store"), read, 1044, `no client_user "app" for site store`)
	s.refused(as("driver", "store"), read, 1044, `no client_user "driver" for site store`)
	as("driver", "depot").Want("visitor@%", read)

	refusal := s.refused(as("typist", "store"), read, 1429, "Access denied for user 'visitor'")
	if all := refusal + s.Site("hq").Log() + s.Site("store").Log(); strings.Contains(all, wrong) || strings.Contains(all, password) {
		t.Errorf("a password is shown: %s", all)
	}
}
