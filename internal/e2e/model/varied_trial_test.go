package model_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"bstproxy/internal/testbed"
)

// patience is generous, since no test is about speed.
const patience = 30 * time.Second

// try plays a scenario in a new schema, and judges it.
func (s *stage) try(t *testing.T, sc scenario) (*play, *fault) {
	p := &play{scenario: sc, t: t, stage: s, schema: s.Schema(t), tally: newTally()}
	plain, err := dial(testbed.Root, s.Server.Addr(), "")
	if err != nil {
		t.Fatal(err)
	}
	defer plain.hangUp()
	name := "plain_" + p.schema.Name
	err = plain.do(slices.Concat([]string{
		"GRANT SELECT, INSERT, UPDATE, DELETE ON " + p.schema.Name + ".* TO " + s.grantees,
		"CREATE DATABASE " + name + " CHARACTER SET utf8mb4", "USE " + name,
	}, sc.table.setup, []string{"SET timestamp = DEFAULT"})...)
	if err != nil {
		t.Fatalf("the plain server refuses the setup: %v", err)
	}
	defer p.tidy(plain, name)
	if err := p.watchStoredColumns(plain); err != nil {
		t.Fatal(err)
	}
	if err := p.setUp(); err != nil {
		return p, &fault{"a failed setup", err.Error(), 0}
	}
	failure := p.run()
	j := judge{p, map[outcome]replay{}}
	for _, o := range subsets(p.terminated) {
		if j.replays[o], err = p.replayOutcome(plain, o); err != nil {
			t.Fatalf("the replay failed: %v\n%s", err, strings.Join(p.script, "\n"))
		}
	}
	if f := j.answers(); f != nil {
		return p, f
	}
	if failure != nil {
		return p, &fault{"a failed step", failure.Error(), len(p.records) - 1}
	}
	return p, p.checkStored(j.replays[p.committed].stored)
}

// watchStoredColumns gives the plain table a documented difference. Whether MariaDB computes a stored
// column anew, in an update that changes nothing else, depends on the columns that a trigger reads.
func (p *play) watchStoredColumns(plain link) error {
	if !p.stage.Server.MariaDB() || !p.table.storesDate() {
		return nil
	}
	list, err := plain.rows("SELECT GROUP_CONCAT('NEW.`', column_name, '` IS NULL') FROM information_schema.columns" +
		" WHERE table_schema = DATABASE() AND table_name = 't' AND is_generated = 'NEVER'")
	if err != nil {
		return err
	}
	return plain.do("CREATE TRIGGER watch AFTER UPDATE ON t FOR EACH ROW DO " + list[0][0])
}

func (p *play) setUp() error {
	l, err := dial(testbed.App, p.stage.Addr, p.schema.Name)
	if err != nil {
		return err
	}
	defer l.hangUp()
	for _, sql := range p.table.setup {
		if err := p.do(l, sql); err != nil {
			return err
		}
	}
	return nil
}

// checkStored compares the rows through the proxy at once, and on the server after the fold.
func (p *play) checkStored(want [][]string) *fault {
	last := len(p.records) - 1
	compare := func(where, addr string) *fault {
		l, err := dial(testbed.App, addr, p.schema.Name)
		if err != nil {
			return &fault{"a failed step", err.Error(), last}
		}
		defer l.hangUp()
		got, err := p.storedRows(l)
		if err != nil || !slices.EqualFunc(got, want, slices.Equal) {
			return &fault{"a wrong stored row", fmt.Sprintf("%s %s (%v)\n got: %q\nwant: %q", p.table.dumps()[0], where, err, got, want), last}
		}
		return nil
	}
	if f := compare("through the proxy", p.stage.Addr); f != nil {
		return f
	}
	if left := p.awaitFold(); left != "" {
		return &fault{"a fold that does not finish", left, last}
	}
	return compare("on the server", p.stage.Server.Addr())
}

// awaitFold says what is left, if the side tables do not become empty.
func (p *play) awaitFold() (left string) {
	direct := p.schema.Direct("autocommit=1")
	defer direct.Close()
	deadline := time.Now().Add(patience)
	for _, count := range direct.SideRowCounts() {
		for got := direct.Result(count); got != "0"; got = direct.Result(count) {
			if time.Now().After(deadline) {
				proxy := p.schema.Proxy()
				defer proxy.Close()
				return count + " gives " + got + "\n" + proxy.Result("SHOW BST TABLES")
			}
			time.Sleep(50 * time.Millisecond)
		}
	}
	return ""
}

// tidy keeps the proxy's catalog small. After a fault it may fail, which tells nothing new.
func (p *play) tidy(plain link, name string) {
	_ = plain.do("ROLLBACK", "DROP DATABASE "+name)
	for i := range maxBranches {
		_ = p.decide(1 << i)
	}
	if l, err := dial(testbed.App, p.stage.Addr, ""); err == nil {
		_ = l.do("SET innodb_lock_wait_timeout = 2, lock_wait_timeout = 2", "DROP DATABASE "+p.schema.Name)
		l.hangUp()
	}
}
