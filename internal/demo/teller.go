package demo

import (
	"context"
	"fmt"
	"strings"
)

// teller runs statements on both sides and checks their results. After a failure it does nothing more.
type teller struct {
	ctx             context.Context
	page            page
	direct, proxied *side
	err             error
}

// ownName stands for the side's name in a statement, since the server has one list of xids.
const ownName = "{side}"

func (s *side) spell(statement string) string { return strings.ReplaceAll(statement, ownName, s.name) }

func (t *teller) do(step func() error) {
	if t.err == nil {
		t.err = step()
	}
}

func (t *teller) show(write func(page)) {
	if t.err == nil {
		write(t.page)
	}
}

func (t *teller) heading(title string) { t.show(func(p page) { p.heading(title) }) }

// expect returns what the statement gave, which must be want.
func (t *teller) expect(s *side, statement, want string) (got string) {
	t.do(func() (err error) {
		statement = s.spell(statement)
		if got, err = s.run(t.ctx, statement); err != nil {
			return fmt.Errorf("%s, on the %s side: %w", statement, s.name, err)
		}
		if got != want {
			return fmt.Errorf("%s, on the %s side, gave %q instead of %q", statement, s.name, got, want)
		}
		return nil
	})
	return got
}

// both runs a statement on each side. It leaves out the results if both are a plain OK.
func (t *teller) both(statement, wantDirect, wantProxied string) {
	t.show(func(p page) { p.statements(t.direct.spell(statement), t.proxied.spell(statement)) })
	left, right := t.expect(t.direct, statement, wantDirect), t.expect(t.proxied, statement, wantProxied)
	if left != ok || right != ok {
		t.show(func(p page) { p.results(left, right) })
	}
}

func (t *teller) onlyProxied(statement, want string) {
	t.show(func(p page) { p.statements("", statement) })
	if got := t.expect(t.proxied, statement, want); got != ok {
		t.show(func(p page) { p.results("", got) })
	}
}

func (t *teller) reconnect() {
	t.do(func() error { return t.direct.connect(t.direct.schema) })
	t.do(func() error { return t.proxied.connect(t.proxied.schema) })
}
