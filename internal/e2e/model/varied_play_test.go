package model_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

// record is a transaction as it went through the proxy.
type record struct {
	transaction
	events []event
	// kept is false if it was rolled back, other than by a late decision.
	kept bool
}

type event struct {
	command
	got     answer
	inDoubt outcome
	// recent has the branches that were decided since its transaction's first statement.
	recent outcome
}

// play is one run of a scenario through the proxy, a transaction at a time.
type play struct {
	scenario
	t      *testing.T
	stage  *stage
	schema *rig.Schema

	records    []*record
	terminated outcome
	inDoubt    outcome
	committed  outcome // by the decisions, made or to come
	script     []string
	tally      tally
}

const (
	codeChanged  = 1020
	codeLockWait = 1205
	codeDeadlock = 1213
	// MariaDB refuses some statements at READ COMMITTED, which a replay in one transaction cannot show.
	codeUnsupported = 1235
	codeNoWait      = 3572
)

// declined reports that the statement got no answer, and changed nothing.
func (a answer) declined() bool {
	return slices.Contains([]uint16{codeChanged, codeLockWait, codeDeadlock, codeUnsupported, codeNoWait}, a.code)
}

func (p *play) note(format string, args ...any) {
	p.script = append(p.script, fmt.Sprintf(format, args...))
}

func (p *play) do(l link, statements ...string) error {
	p.note("%s;", strings.Join(statements, "; "))
	return l.do(statements...)
}

func (p *play) run() error {
	for _, txn := range p.transactions {
		if err := p.transact(txn); err != nil {
			return err
		}
	}
	for i := range maxBranches {
		if err := p.decide(1 << i); err != nil {
			return err
		}
	}
	return nil
}

func (p *play) xid(branch outcome) string { return p.schema.Xid(fmt.Sprint(branch)) }

const zeroTimeout rig.Feature = "SET sql_mode = 'STRICT_ALL_TABLES'; SET innodb_lock_wait_timeout = 0"

// opening sets autocommit only where the server's default will not do.
func (p *play) opening(txn transaction) []string {
	timeout := 1
	if rig.Has(p.t, p.stage.Server, zeroTimeout) {
		timeout = 0
	}
	statements := []string{fmt.Sprint(txn.session.enter(), ", innodb_lock_wait_timeout = ", timeout)}
	if txn.session.level != "" {
		statements = append(statements, "SET SESSION TRANSACTION ISOLATION LEVEL "+txn.session.level)
	}
	switch {
	case txn.opening == begun:
		return append(statements, "BEGIN")
	case txn.opening == branched:
		return append(statements, "XA START "+p.xid(txn.branch))
	case p.stage.noAutocommit != (txn.opening == implicit):
		return append(statements, fmt.Sprint("SET autocommit = ", txn.opening == alone))
	}
	return statements
}

func (p *play) transact(txn transaction) error {
	p.note("-- a new connection, as %s", txn.session.account.User)
	l, err := dial(txn.session.account, p.stage.Addr, p.schema.Name)
	if err != nil {
		return err
	}
	defer l.hangUp()
	if err := p.do(l, p.opening(txn)...); err != nil {
		return err
	}
	r := &record{transaction: txn, kept: txn.commits || txn.opening == branched}
	p.records = append(p.records, r)
	aborted, err := p.sendCommands(l, r)
	switch {
	case err != nil:
		return err
	case txn.opening == branched:
		return p.endBranch(l, r, aborted)
	case aborted:
		// The server has rolled it back, so this must commit nothing.
		r.kept = false
		return p.do(l, "COMMIT")
	case txn.opening == alone:
		return nil
	}
	return p.do(l, verb(txn.commits))
}

func verb(commit bool) string {
	if commit {
		return "COMMIT"
	}
	return "ROLLBACK"
}

// sendCommands stops at an error that rolls the transaction back.
func (p *play) sendCommands(l link, r *record) (aborted bool, err error) {
	var atStart outcome
	for _, c := range r.commands {
		if c.effect == decision {
			if err := p.decide(c.decides); err != nil {
				return false, err
			}
			continue
		}
		if len(r.events) == 0 {
			atStart = p.inDoubt
		}
		got, err := l.ask(c)
		p.note("%s\n; -- %s %s", c.script(), got, got.message)
		if err != nil {
			return false, err
		}
		r.events = append(r.events, event{c, got, p.inDoubt, atStart &^ p.inDoubt})
		if got.code == codeChanged || got.code == codeDeadlock || got.code == codeLockWait && p.stage.rollbackOnTimeout {
			return true, nil
		}
	}
	return false, nil
}

func (p *play) endBranch(l link, r *record, aborted bool) error {
	xid := p.xid(r.branch)
	if aborted || !slices.ContainsFunc(r.events, func(e event) bool { return e.got.affected > 0 }) {
		r.kept = false
		_ = p.do(l, "XA END "+xid) // which an aborted branch refuses
		return p.do(l, "XA ROLLBACK "+xid)
	}
	if err := p.do(l, "XA END "+xid, "XA PREPARE "+xid); err != nil {
		return err
	}
	reason, err := p.awaitTermination(xid)
	if err != nil {
		return err
	}
	p.tally.branch(reason)
	if reason != "" {
		// Its locks would stop the rest.
		p.note("-- it stays prepared, because %s", reason)
		r.kept = r.commits
		return p.do(l, "XA "+verb(r.commits)+" "+xid)
	}
	p.note("-- it is terminated")
	p.terminated |= r.branch
	p.inDoubt |= r.branch
	if r.commits {
		p.committed |= r.branch
	}
	return nil
}

// awaitTermination returns why the branch stays prepared, if it does.
func (p *play) awaitTermination(xid string) (reason string, err error) {
	l, err := dial(testbed.App, p.stage.Addr, "")
	if err != nil {
		return "", err
	}
	defer l.hangUp()
	for start := time.Now(); time.Since(start) < patience; time.Sleep(20 * time.Millisecond) {
		rows, err := l.rows("SHOW BST TRANSACTIONS")
		if err != nil {
			return "", err
		}
		at := slices.IndexFunc(rows, func(row []string) bool { return row[1] == xid })
		if at < 0 {
			return "", fmt.Errorf("SHOW BST TRANSACTIONS does not list %s", xid)
		}
		if rows[at][2] == "terminated" {
			return "", nil
		}
		// A reason that is not about the branch may pass.
		reason = rows[at][5]
		if strings.HasPrefix(reason, "it ") || reason != "" && time.Since(start) > 3*time.Second {
			return reason, nil
		}
	}
	return "", fmt.Errorf("%s stays prepared, and no reason is given", xid)
}

func (p *play) decide(branch outcome) error {
	if p.inDoubt&branch == 0 {
		return nil
	}
	l, err := dial(testbed.App, p.stage.Addr, "")
	if err != nil {
		return err
	}
	defer l.hangUp()
	statements := []string{"XA " + verb(p.committed&branch != 0) + " " + p.xid(branch)}
	if !rig.Has(p.t, p.stage.Server, rig.DetachOnPrepare) { // other servers refuse a decision with autocommit off
		statements = slices.Insert(statements, 0, "SET autocommit = 1")
	}
	p.inDoubt &^= branch
	p.note("-- on another connection:")
	return p.do(l, statements...)
}
