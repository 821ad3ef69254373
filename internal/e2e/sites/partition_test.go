package sites_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/go-mysql-org/go-mysql/client"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

func TestABrokenLinkDoesNotBlockSitesThatReachAThird(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{{presumedAbort, "depot"}, {presumedCommit, "depot"}, {clcp, "depot"}, {clcp, "cloud"}} {
		t.Run(c[0]+" "+c[1], func(t *testing.T) {
			s := newScene(t, c[0], never, "store", "hq", c[1])
			x := s.holdAt(s.Site("hq").ToServer.Before, "XA PREPARE")
			s.Cut("store", "hq")
			x.release()
			s.check(x)
		})
	}
}

func TestASiteThatIsCutOffKeepsWritingAndCatchesUp(t *testing.T) {
	t.Parallel()
	reasons := map[string]string{
		presumedAbort: "waiting for the decision of coordinator store", presumedCommit: "waiting for the decision of coordinator store",
		clcp: "with no promise from [store cloud]",
	}
	for _, protocol := range protocols {
		for _, outcome := range []string{committed, rolledBack} {
			t.Run(protocol+" "+outcome, func(t *testing.T) {
				s := newScene(t, protocol, brief, usual(protocol)...)
				x := s.cutOff(outcome)
				if warnings := x.client.Result("SHOW WARNINGS"); outcome == committed && !strings.Contains(warnings, "has yet to confirm") {
					t.Errorf("the commit's warnings are %q", warnings)
				}
				for restarted := range 2 {
					if restarted > 0 {
						s.start("hq")
					}
					s.awaitDoubt("hq", "terminated", reasons[protocol])
					c := s.client("hq")
					c.Want("1 affected", "UPDATE account SET n = n + 100 WHERE id = 1")
					c.Want("", "XA RECOVER")
					c.Waits("SELECT n FROM account WHERE id = 1")
					c.Close()
				}
				s.Heal()
				s.awaitDecided()
				s.client("hq").Do("UPDATE account SET n = n - 200 WHERE id = 1")
				s.want(x, outcome)
			})
		}
	}
}

func TestATableWithoutBSTKeepsItsLocks(t *testing.T) {
	s := newScene(t, presumedAbort, brief, "store", "hq")
	s.table = "keyless"
	x := s.cutOff(committed)
	s.awaitDoubt("hq", "prepared", "keyless")
	c := s.client("hq")
	c.Waits(s.credit())
	c.Want("", "XA RECOVER")
	if listed := s.Direct(t, "hq").Result("XA RECOVER"); !strings.Contains(listed, "store.a.") {
		t.Errorf("the server lists %q", listed)
	}
	s.Heal()
	s.want(x, committed)
}

// Without a witness, neither of two sites is a majority.
func TestAnUndecidedCommitCanBeLookedUp(t *testing.T) {
	t.Parallel()
	for _, voted := range []bool{true, false} {
		t.Run(fmt.Sprint("voted ", voted), func(t *testing.T) {
			s := newScene(t, clcp, brief, "store", "hq")
			arm := s.Site("hq").ToServer.LoseRequest
			if voted {
				arm = s.Site("hq").ToServer.Before
			}
			x := s.holdAt(arm, "XA PREPARE")
			s.Cut("hq")
			x.release()
			told := x.answer()
			if told.outcome != inDoubt {
				t.Fatalf("got %v", told)
			}
			s.client("store").Want(told.id+","+inDoubt, lookup(told.id))
			if !voted {
				// Ending one branch by hand decides nothing.
				s.client("store").Do("XA ROLLBACK " + s.awaitDoubt("store", "terminated", "waiting"))
				rig.Eventually(t, "the store notices", func() bool { return strings.Contains(s.Site("store").Log(), "the same way\" xid='"+told.id) })
				s.stop("store")
			}
			s.start("store")
			s.client("store").Want(told.id+","+inDoubt, lookup(told.id))
			s.Heal()
			outcome := s.check(x)
			if !voted && outcome == committed {
				t.Error("it has committed without a vote")
			}
			if s.stop("store"); voted {
				s.Cut("hq") // the origin has applied the outcome, so its own ledger must have it
			}
			s.start("store")
			s.client("store").Await(told.id+","+outcome, lookup(told.id))
		})
	}
}

// The rig's driver would hang up by itself, as after any SQLSTATE of class 08.
func TestAnUndecidedCommitEndsAConnectionThatIsTiedToItsBranch(t *testing.T) {
	t.Parallel()
	for state, grace := range map[string]time.Duration{"prepared": never, "terminated": brief} {
		t.Run(state, func(t *testing.T) {
			s := stage(t, clcp, 2*timeout, grace, "store", "hq").open()
			c, err := client.Connect(s.Site("store").Addr, testbed.App.User, testbed.App.Password, "")
			s.must(err)
			defer c.Close()
			for _, statement := range []string{"BEGIN", s.debit(), s.credit()} {
				_, err := c.Execute(statement)
				s.must(err)
			}
			s.Cut("hq")
			if _, err := c.Execute("COMMIT"); err == nil || !strings.Contains(err.Error(), "1180 (08007)") {
				t.Fatalf("got %v", err)
			}
			s.awaitDoubt("store", state, "waiting")
			tied := state == "prepared" && !rig.Has(t, s.Site("store").Server, rig.DetachOnPrepare)
			if _, err := c.Execute("UPDATE store.account SET n = 1 WHERE id = 2"); (err != nil) != tied {
				t.Errorf("the next statement gives %v", err)
			}
			s.Heal()
		})
	}
}
