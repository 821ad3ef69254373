package engine

import (
	"cmp"
	"slices"

	"bstproxy/internal/catalog"
	"bstproxy/internal/wire"
)

// Every shortcut reasons about a statement: to leave a key in doubt out, to tell its versions
// alike, or to run parts of its text on other tables. So shortcuts need the statement, its session and
// its tables to be made of listed parts alone. Anything else has every key in doubt in play, and runs
// as it was sent, once for each outcome, on the base tables: there the server alone says what it means.

// unlisted names the first thing that rules the shortcuts out, or is empty.
func (x *run) unlisted() string {
	if part := x.unlistedPart(x.Request, x.plan); part != "" {
		return part
	}
	for _, u := range x.hot {
		switch l := u.Layout; {
		case l == nil:
		case l.Unlisted != "":
			return u.String() + " (" + l.Unlisted + ")"
		// MariaDB computes such a column anew for a write's WHERE, while a SELECT of the versions reads what is stored.
		case u.Written && l.BaseOnly != "" && slices.ContainsFunc(l.Kept(), func(c *catalog.Column) bool { return c.Generated && x.Uses(c.Name) }):
			return u.String() + " (" + l.BaseOnly + ")"
		}
	}
	return ""
}

// unlistedPart looks at the statement and the session.
func (s *Session) unlistedPart(r *Request, p *plan) string {
	switch {
	case r.Tuned:
		return "a hint or a setting of the statement's own"
	case slices.ContainsFunc(r.Params, func(p wire.Param) bool { return !p.Listed() }):
		return "the type of a parameter"
	}
	return cmp.Or(p.Unlisted, s.settings.unlisted)
}

// spliceable reports whether the statement's text would now be read, within SQL of ours, as it is by itself.
func (x *run) spliceable() bool {
	// PREPARE takes its text through the connection's character set.
	converted := x.via != nil && x.ParamCount() > 0 && x.settings.converts
	return x.readAlike() && !converted && x.lookupRisk() != otherRows && !x.oddNullTest() && !x.comparesLocalTimes()
}

// readAlike reports whether the statement is listed, and would be read now as it was when it was prepared.
func (x *run) readAlike() bool {
	return x.unlisted() == "" && x.Dialect == x.settings.dialect && x.Database == x.settings.database
}
