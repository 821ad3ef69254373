package engine

import (
	"maps"
	"slices"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
)

// change is DDL on one table's side objects.
type change struct {
	ddl        []string
	dropsHeads bool // the key table does not survive it
}

// installation is what it takes to give a table the side objects of its layout.
func (s *schema) installation(ct *catalog.Table, fenced bool) change {
	c := change{dropsHeads: !s.hasSideTables(ct.Layout)}
	outdated := maps.Clone(ct.Triggers)
	var create []string
	for _, trigger := range ct.WantedTriggers() {
		switch {
		case trigger.Installed(ct) && !c.dropsHeads:
			delete(outdated, trigger.Name.Name)
		case trigger.Mode != "":
			create = append(create, "SET sql_mode = '"+trigger.Mode+"'", trigger.Create())
		default:
			create = append(create, trigger.Create())
		}
	}
	c.ddl = dropTriggers(ct.Schema, slices.Sorted(maps.Keys(outdated)))
	if c.dropsHeads {
		c.ddl = append(c.ddl, s.dropSideTables(ct.Name)...)
		for _, side := range ct.Layout.SideTables() {
			c.ddl = append(c.ddl, side.Create)
		}
		if fenced {
			c.ddl = append(c.ddl, fences(ct.Layout))
		}
	}
	c.ddl = append(c.ddl, create...)
	return c
}

// removal drops the triggers first, since they use the side tables.
func (s *schema) removal(ct *catalog.Table, withTables bool) change {
	c := change{dropAllTriggers(ct), withTables}
	if withTables {
		c.ddl = append(c.ddl, s.dropSideTables(ct.Name)...)
	}
	return c
}

func (s *schema) hasSideTables(l *catalog.Layout) bool {
	return !slices.ContainsFunc(l.SideTables(), func(side catalog.SideTable) bool {
		found := s.Find(side.Name)
		return found == nil || found.Comment != side.Comment
	})
}

func (s *schema) dropSideTables(base rewriter.Name) (ddl []string) {
	l := catalog.SideNames(base)
	for _, name := range []rewriter.Name{l.Log, l.Keys, l.Versions} {
		if s.Find(name) != nil {
			ddl = append(ddl, "DROP TABLE IF EXISTS "+name.SQL())
		}
	}
	return ddl
}

func dropAllTriggers(ct *catalog.Table) []string {
	return dropTriggers(ct.Schema, slices.Sorted(maps.Keys(ct.Triggers)))
}

func dropTriggers(schema string, names []string) (ddl []string) {
	for _, name := range names {
		ddl = append(ddl, "DROP TRIGGER IF EXISTS "+rewriter.Name{Schema: schema, Name: name}.SQL())
	}
	return ddl
}

// triggerNames lists our triggers on a table. Strays were made for it under another name.
func triggerNames(ct *catalog.Table) (own, strays []string) {
	for _, name := range slices.Sorted(maps.Keys(ct.Triggers)) {
		if namedFor(ct.Name, name) {
			own = append(own, name)
		} else {
			strays = append(strays, name)
		}
	}
	return own, strays
}

func namedFor(base rewriter.Name, trigger string) bool {
	role, _, _ := strings.Cut(strings.TrimPrefix(trigger, catalog.Prefix), "_")
	return catalog.SideName(base, role).Name == trigger || catalog.SpareName(base, role).Name == trigger
}
