package chaos_test

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"bstproxy/internal/e2e/chaos/history"
	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed/cluster"
)

// operator decides cluster transactions, but only those that a ledger which the run
// has deleted blocks in a way that docs/protocols.md lists. Any other that stays is a hang.
type operator struct {
	*run
	queries  queryLog
	losses   map[string]history.Tick // by site, when its latest loss was over
	suspects map[string]int64        // by gtrid, the beat since which it has looked blocked
	decided  map[string]bool         // by gtrid, whether it is to commit
	counts   map[string]int          // of transactions, by cause and decision
}

// doubt is a cluster's branch in SHOW BST TRANSACTIONS.
type doubt struct{ site, id, reason string }

// blockedBeats gives the sites the time to ask each other before the operator steps in.
const blockedBeats = 25

func newOperator(r *run) *operator {
	return &operator{run: r, losses: map[string]history.Tick{}, suspects: map[string]int64{}, decided: map[string]bool{}, counts: map[string]int{}}
}

// attend stays until all that was in doubt after a loss has been decided, by the sites or by hand.
func (o *operator) attend(lost []*damage) {
	for _, d := range lost {
		o.losses[d.Name] = o.now()
	}
	var first map[string][]doubt
	o.await("what was in doubt after the loss of a ledger is decided", func() error {
		doubts, err := o.visit()
		if first == nil {
			first = doubts
		}
		for gtrid := range first {
			if len(doubts[gtrid]) > 0 {
				err = errors.Join(err, fmt.Errorf("%s: %q", gtrid, doubts[gtrid]))
			}
		}
		return err
	})
}

// visit returns the branches in doubt by gtrid, and resolves those that have stayed blocked.
func (o *operator) visit() (map[string][]doubt, error) {
	doubts := map[string][]doubt{}
	for _, site := range o.data {
		rows, err := o.ask(site, "SHOW BST TRANSACTIONS")
		if err != nil {
			return nil, err
		}
		for _, row := range rows {
			if gtrid := strings.Split(row[1], "'")[1]; !strings.HasPrefix(gtrid, "tm.") {
				doubts[gtrid] = append(doubts[gtrid], doubt{site, row[0], row[5]})
			}
		}
	}
	for gtrid, branches := range doubts {
		if err := o.consider(gtrid, branches); err != nil {
			return nil, err
		}
	}
	return doubts, nil
}

func (o *operator) consider(gtrid string, branches []doubt) error {
	if _, decided := o.decided[gtrid]; decided {
		return o.resolve(gtrid, branches)
	}
	id, known := o.queries.txnOf(gtrid)
	if !known {
		return nil
	}
	txn := o.find(id)
	origin, _, _ := strings.Cut(gtrid, ".")
	cause := o.blocked(&txn, origin, branches)
	if _, suspected := o.suspects[gtrid]; cause == "" {
		delete(o.suspects, gtrid)
		return nil
	} else if !suspected {
		o.suspects[gtrid] = o.pulse.Load()
	}
	if o.pulse.Load()-o.suspects[gtrid] < blockedBeats {
		return nil
	}
	commit, err := o.hasCommitted(&txn, gtrid, branches)
	if err != nil {
		return err
	}
	o.decided[gtrid] = commit
	o.counts[cause+": "+decisionWords[commit]]++
	o.t.Logf("the operator decides %s for %v, %s: %q", decisionWords[commit], &txn, gtrid, branches)
	return o.resolve(gtrid, branches)
}

var (
	decisionWords = map[bool]string{true: "COMMIT", false: "ABORT"}
	noMajority    = regexp.MustCompile(`majority of (\d+) members in the termination phase, with no promise from \[(.*?)\]`)
)

// blocked returns the documented cause, if the run's own deletions bear out what every branch gives as its reason.
func (o *operator) blocked(txn *history.Txn, origin string, branches []doubt) (cause string) {
	lost := func(site string) bool { return o.losses[site] > txn.Begun }
	halfLost := func(sites []string, members int) bool {
		return 2*len(slices.DeleteFunc(sites, func(site string) bool { return !lost(site) })) >= members
	}
	const origins, half = "the origin's ledger", "half of the members' ledgers"
	members := append(writers(txn), origin, witness)
	for _, op := range txn.Ops {
		if txn.Kind == "tree" { // its readers vote too
			members = append(members, op.Key.Site)
		}
	}
	members = slices.Compact(slices.Sorted(slices.Values(members)))
	for _, b := range branches {
		switch waits := noMajority.FindStringSubmatch(b.reason); {
		case o.protocol != cluster.CLCP:
			if !lost(origin) || !strings.Contains(b.reason, "coordinator "+origin+" has lost its ledger") {
				return ""
			}
			cause = origins
		case waits != nil:
			// A witness that the origin had yet to hear from is no member.
			if count, _ := strconv.Atoi(waits[1]); !halfLost(strings.Fields(waits[2]), count) {
				return ""
			}
			cause = half
		case !lost(b.site) || !strings.Contains(b.reason, "this site has lost its ledger"):
			return ""
		case lost(origin) && strings.Contains(b.reason, "no site that knows") && cause == "":
			cause = origins
		case halfLost(slices.Clone(members), len(members)):
			cause = half
		}
	}
	return cause
}

// hasCommitted follows the runbook: it asks the application, the sites, and their data.
func (o *operator) hasCommitted(txn *history.Txn, gtrid string, branches []doubt) (bool, error) {
	outcome, err := o.lookUp(branches[0].site, gtrid)
	if err != nil || outcome == rig.Committed || txn.Outcome == history.Committed {
		return true, err
	}
	for _, op := range txn.Ops {
		if op.Action != history.Append {
			continue
		}
		// A site that is in doubt may have committed another branch of a tree. Its base rows lack only what is in doubt.
		reads := "SET bst_reads = 'possible'"
		if slices.ContainsFunc(branches, func(b doubt) bool { return b.site == op.Key.Site }) {
			reads = "SET bst_reads = 'stale'"
		}
		rows, err := o.ask(op.Key.Site, reads, fmt.Sprint("SELECT id, items FROM list WHERE id = ", op.Key.Row))
		if err != nil || slices.Contains(parseLists(op.Key.Site, rows)[op.Key], op.Element) {
			return true, err
		}
	}
	return false, nil
}

func (o *operator) resolve(gtrid string, branches []doubt) error {
	for _, b := range branches {
		if _, err := o.ask(b.site, fmt.Sprintf("BST RESOLVE '%s' %s BY 'chaos'", b.id, decisionWords[o.decided[gtrid]])); err != nil {
			return err
		}
	}
	return nil
}
