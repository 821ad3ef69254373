package model_test

import (
	"fmt"
	"maps"
	"slices"
)

// keySet has names of rows, as table.dumps gives them.
type keySet map[string]bool

// replay is what the plain server makes of a play's records in one outcome.
type replay struct {
	steps  map[*event]step
	stored [][]string // at the end
}

type step struct {
	want    answer
	changed keySet
}

// exactSession shows stored values as they are.
const exactSession = "SET NAMES utf8mb4, time_zone = '+00:00', sql_mode = '', div_precision_increment = 4, innodb_lock_wait_timeout = 10"

// replayOutcome runs all in one transaction, which it rolls back to leave the plain schema as it was set up.
func (p *play) replayOutcome(plain link, commits outcome) (replay, error) {
	result := replay{steps: map[*event]step{}}
	if err := plain.do("SET time_zone = DEFAULT, sql_mode = DEFAULT, div_precision_increment = DEFAULT",
		"SET TRANSACTION ISOLATION LEVEL REPEATABLE READ", "BEGIN"); err != nil {
		return result, err
	}
	for _, r := range p.records {
		if err := plain.do(r.session.enter(), "SAVEPOINT txn"); err != nil {
			return result, err
		}
		for i := range r.events {
			s, err := p.replayEvent(plain, r.events[i])
			if err != nil {
				return result, err
			}
			result.steps[&r.events[i]] = s
		}
		ending := []string{r.session.leave()}
		if !r.kept || r.branch&p.terminated&^commits != 0 {
			ending = append(ending, "ROLLBACK TO txn")
		}
		if err := plain.do(ending...); err != nil {
			return result, err
		}
	}
	var err error
	if result.stored, err = p.storedRows(plain); err != nil {
		return result, err
	}
	return result, plain.do("ROLLBACK")
}

func (p *play) storedRows(l link) ([][]string, error) {
	if err := l.do(exactSession); err != nil {
		return nil, err
	}
	return l.rows(p.table.dumps()...)
}

func (p *play) replayEvent(plain link, e event) (s step, err error) {
	if e.effect != write {
		s.want, err = plain.ask(e.command)
		return s, err
	}
	if e.got.declined() {
		// It runs only to show whether it had to wait.
		if err := plain.do("SAVEPOINT declined"); err != nil {
			return s, err
		}
		if s.want, err = plain.ask(e.command); err != nil {
			return s, err
		}
		return s, plain.do("ROLLBACK TO declined")
	}
	before, err := plain.rows(p.table.dumps()...)
	if err != nil {
		return s, err
	}
	// A key such as a binary string in a variable counts as 0, and so asks for an id too.
	if e.newID && e.got.id != 0 || e.got.id >= firstGeneratedID {
		// Any unused id is right, since the server too leaves gaps.
		e.prelude = append(slices.Clone(e.prelude), fmt.Sprint("SET insert_id = ", e.got.id))
	}
	if s.want, err = plain.ask(e.command); err != nil || s.want.affected == 0 {
		return s, err
	}
	after, err := plain.rows(p.table.dumps()...)
	s.changed = missing(before, after)
	maps.Copy(s.changed, missing(after, before))
	return s, err
}

// missing names the rows that are not among the others.
func missing(rows, others [][]string) keySet {
	keys := keySet{}
	for _, row := range rows {
		if !slices.ContainsFunc(others, func(other []string) bool { return slices.Equal(row, other) }) {
			keys[row[0]] = true
		}
	}
	return keys
}
