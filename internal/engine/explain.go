package engine

import (
	"errors"
	"fmt"
	"strings"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// explain says how a statement would be routed now. It runs and locks nothing.
func (s *Session) explain(r *Request) ([]wire.Row, error) {
	st, _ := s.e.shapes.Read(r.Explained(), r.Dialect, false)
	// The backend checks the syntax, and that the account may use the tables.
	if err := s.checkText(&Request{Statement: st}); err != nil {
		return nil, err
	}
	x := &run{Session: s, Request: &Request{Statement: st, Database: r.Database, Binary: r.Binary, Params: r.Params}}
	x.plan, x.start = s.planFor(x.Request), s.e.epoch.Load()
	if st.Kind < rewriter.Inert || st.Kind == rewriter.Execute {
		s.e.mu.Lock()
		x.surveyLocked()
		s.e.mu.Unlock()
	}
	var rows []wire.Row
	err := x.describe(func(route, detail string, sql []byte) {
		rows = append(rows, wire.Row{text(route), text(detail), text(strings.TrimSpace(string(sql)))})
	})
	if o, waits := errors.AsType[*obstacle](x.excuse(err)); waits {
		return []wire.Row{{text("wait"), text(o.reason), nil}}, nil
	}
	return rows, err
}

func (x *run) describe(step func(route, detail string, sql []byte)) error {
	hot := x.hotNow()
	if len(hot) > 0 && x.plan.opaque != "" {
		return obstaclef("%s has keys in doubt, and %s", hot[0].Name, x.plan.opaque)
	}
	if err := x.usable(hot); err != nil {
		return err
	}
	chosen := x.choose(hot)
	if x.untouched(hot, chosen) {
		step("untouched", "no key in doubt can matter", x.Text)
		return nil
	}
	if err := x.checkRounding(); err != nil {
		return err
	}
	err := x.peek(chosen)
	if err == nil && x.plainRead() {
		_, err = x.readAround()
	}
	if err != nil {
		return err
	}
	switch {
	case x.taggedWrite():
		for _, p := range x.parts {
			step("tagged", "find the versions that match", x.matchSQL(p, numberList(p.versions())).Text)
			if x.Kind == rewriter.Update {
				step("tagged", "update copies of them", x.updateSQL(p, "...").Text)
			}
		}
		step("tagged", "if the row count is certain, write the base table", x.Text)
	case x.Kind == rewriter.Select && x.settled():
		step("untouched", "the base rows are the ones to read", x.Text)
	case x.Kind == rewriter.Select && x.taggable():
		step("tagged", "evaluate it on the versions", x.newProof().sql("").Text)
		step("tagged", "if the result is certain, answer", x.Text)
	case x.Kind == rewriter.Insert && x.Blocks[0].Insert != nil && !x.Upsert && !x.Ignore && len(x.Blocks) == 1 && x.unlisted() == "":
		step("tagged", "insert, and check the new rows against the versions", x.Text)
	default:
		detail := "run it once for each outcome that it can tell apart, up to bst.max_outcomes"
		if classes, err := x.classes(nil); err == nil {
			detail = fmt.Sprintf("run it once for each outcome that it can tell apart, of %d", len(classes.Values()))
		}
		if part := x.unlisted(); part != "" {
			detail += "; no shortcut is known to be safe for " + part
		}
		step("by outcome", detail, x.Text)
	}
	return nil
}
