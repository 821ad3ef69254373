package wire

import (
	"bytes"
	"slices"

	"github.com/go-mysql-org/go-mysql/mysql"
)

// Change is an entry in the session state that an OK packet reports.
type Change struct {
	kind byte
	data []byte
}

// The kinds of Change.
const (
	changedVariable        = 0
	changedGTIDs           = 3
	changedCharacteristics = 4
	changedTransaction     = 5
)

// VariableChange reports a system variable's new value.
func VariableChange(name, value string) Change {
	return Change{changedVariable, appendText(appendText(nil, []byte(name)), []byte(value))}
}

// GTIDChange reports the GTIDs of a commit on MySQL.
func GTIDChange(gtids string) Change {
	return Change{changedGTIDs, appendText([]byte{0}, []byte(gtids))}
}

func (c Change) variable() []byte {
	if c.kind != changedVariable {
		return nil
	}
	r := reader{data: c.data}
	return r.text()
}

// OfTransaction reports whether it describes the open transaction.
func (c Change) OfTransaction() bool {
	return c.kind == changedCharacteristics || c.kind == changedTransaction || string(c.variable()) == "in_transaction"
}

// OfAutocommit reports whether it has the value of autocommit.
func (c Change) OfAutocommit() bool { return string(c.variable()) == "autocommit" }

// OfCommit reports whether it names a commit.
func (c Change) OfCommit() bool { return c.kind == changedGTIDs || string(c.variable()) == "last_gtid" }

// Changes is a list in which each subject comes once.
type Changes []Change

// With returns the list with later entries, which replace those on their subjects.
func (list Changes) With(later ...Change) Changes {
	for _, c := range later {
		list = append(list.Without(c.sameSubject), c)
	}
	return list
}

func (c Change) sameSubject(other Change) bool {
	return c.kind == other.kind && bytes.Equal(c.variable(), other.variable())
}

// Contradicts reports whether the list has another value for the entry's subject.
func (list Changes) Contradicts(c Change) bool {
	return slices.ContainsFunc(list, func(old Change) bool { return c.sameSubject(old) && !bytes.Equal(c.data, old.data) })
}

// Without returns the list less the entries that match.
func (list Changes) Without(match func(Change) bool) Changes {
	return slices.DeleteFunc(slices.Clone(list), match)
}

// Changes lists what an OK packet reports.
func (e End) Changes() (list Changes) {
	if e.Err != nil || e.Status&mysql.SERVER_SESSION_STATE_CHANGED == 0 || e.warningsAt < e.statusAt {
		return nil
	}
	r := reader{data: e.packet[e.warningsAt+2:]}
	r.text()
	for all := (reader{data: r.text()}); len(all.data) > 0; {
		if c := (Change{byte(all.uint(1)), all.text()}); !all.short {
			list = append(list, c)
		}
	}
	return list
}

// Reporting gives an OK packet other changes. It is for a client that tracks the session.
func (e End) Reporting(list Changes) End {
	if e.Err != nil || e.warningsAt < e.statusAt || len(list) == 0 && len(e.Changes()) == 0 {
		return e
	}
	r := reader{data: e.packet[e.warningsAt+2:]}
	info := r.text()
	e.packet, e.Status = slices.Clone(e.packet[:e.warningsAt+2]), e.Status&^mysql.SERVER_SESSION_STATE_CHANGED
	if len(info) > 0 || len(list) > 0 {
		e.packet = appendText(e.packet, info)
	}
	if len(list) > 0 {
		var all []byte
		for _, c := range list {
			all = appendText(append(all, c.kind), c.data)
		}
		e.packet, e.Status = appendText(e.packet, all), e.Status|mysql.SERVER_SESSION_STATE_CHANGED
	}
	return e
}
