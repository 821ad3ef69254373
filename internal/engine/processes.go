package engine

import "slices"

// process is a connection, as the server lists it.
type process struct {
	id             int64
	command, state string
	statement      []byte // its start, or nil
}

// listProcesses does without information_schema.processlist, which
// on MySQL 9 fails while any statement with a four-byte character runs.
func listProcesses(q querier) ([]process, error) {
	rows, err := q.query("SHOW PROCESSLIST")
	list := make([]process, len(rows))
	for i, row := range rows {
		list[i] = process{row.Int(0), string(row[4]), string(row[6]), row[7]}
	}
	return list, err
}

// findProcess returns nil for a connection that is not listed.
func findProcess(q querier, id int64) (*process, error) {
	list, err := listProcesses(q)
	at := slices.IndexFunc(list, func(p process) bool { return p.id == id })
	if at < 0 {
		return nil, err
	}
	return &list[at], nil
}
