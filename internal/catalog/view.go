package catalog

import (
	"regexp"
	"slices"
	"strings"

	"bstproxy/internal/rewriter"
)

// pick is a view with one row for each row of a table that passes its WHERE.
// A filter on one of its columns is a filter on the table.
type pick struct {
	from    rewriter.Name
	columns map[string]string // the table's name for each of the view's, in lower case
}

// ViewRef is a reference of a statement to such a view.
type ViewRef struct {
	Ref     int
	Columns map[string]string
}

// The backend stores a view's text in this one form.
var (
	pickPattern = regexp.MustCompile("(?s)^select ([^'(]+) from `([\\w$]+)`\\.`([\\w$]+)`(?: `[\\w$]+`)?( where .*)?$")
	pickedItem  = regexp.MustCompile("^(?:`[\\w$]+`\\.)+`([\\w$]+)` AS `([\\w$]+)`$")
	beyondAPick = regexp.MustCompile(`(?i)\b(select|group|having|order|limit|offset|fetch|union|except|intersect|window|rownum|for|lock)\b`)
)

func readPick(definition string) *pick {
	parts := pickPattern.FindStringSubmatch(definition)
	if parts == nil || beyondAPick.MatchString(parts[4]) {
		return nil
	}
	p := &pick{rewriter.Name{Schema: parts[2], Name: parts[3]}, map[string]string{}}
	for item := range strings.SplitSeq(parts[1], ",") {
		names := pickedItem.FindStringSubmatch(item)
		if names == nil {
			return nil
		}
		p.columns[strings.ToLower(names[2])] = names[1]
	}
	return p
}

// throughView adds the table behind a view, if the view is a pick that calls no routine.
func (r *Reach) throughView(view *Table, i int, ref rewriter.Ref, c change) bool {
	if view.picks == nil || view.view.dynamic || view.view.effects || ref.Shadowed || ref.Target && c.inserts && (c.deletes || len(c.columns) > 0) {
		return false
	}
	for name := range r.catalog.routines {
		if view.view.mentions(name) {
			return false
		}
	}
	t := r.catalog.Find(view.picks.from)
	if t == nil || t.view != nil {
		return false
	}
	u := r.use(t)
	r.Programs, u.programs, u.Through = true, append(u.programs, view.view), append(u.Through, ViewRef{i, view.picks.columns})
	if ref.Target {
		c.columns = slices.Clone(c.columns)
		for n, name := range c.columns {
			c.columns[n] = view.picks.columns[name]
		}
		r.write(u, c)
	}
	return true
}
