package engine

import (
	"strings"

	"bstproxy/internal/wire"
)

// inquiry is a SELECT of expressions, each with what to do with its value.
type inquiry struct {
	expressions []string
	takers      []func(value []byte)
}

func (q *inquiry) ask(expression string, take func(value []byte)) {
	q.expressions, q.takers = append(q.expressions, raw(expression)), append(q.takers, take)
}

func (q *inquiry) text(expression string, to *string) {
	q.ask(expression, func(value []byte) { *to = string(value) })
}

func (q *inquiry) number(expression string, to *int64) {
	q.ask(expression, func(value []byte) { *to = wire.Row{value}.Int(0) })
}

func (q *inquiry) flag(expression string, to *bool) {
	q.ask("("+expression+") + 0", func(value []byte) { *to = wire.Row{value}.Int(0) == 1 })
}

// run leaves the session's settings as they are, since it may be asking for them.
func (q *inquiry) run(s *Session) error {
	rows, end, err := s.queryAsClient("SELECT " + strings.Join(q.expressions, ", ") + " LIMIT 1")
	if err := failureOf(end, err); err != nil {
		return err
	}
	for i, take := range q.takers {
		take(rows[0][i])
	}
	return nil
}
