package engine

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"bstproxy/internal/rewriter"
)

// grants are the privileges of the proxy's account.
type grants struct {
	account string // as GRANT takes it
	global  []grantLine
	schemas []grantLine
	revoked []grantLine // MySQL's exceptions to global privileges
	// literal counts only grants that name a schema as it is. Under partial_revokes MySQL knows no wildcards
	// and no escapes, and in a trigger it overlooks a name with escapes if the definer has an active role.
	literal bool
	// triggersNeedSuper is so on a server with a binary log, unless it trusts whoever makes a trigger.
	triggersNeedSuper bool
}

// grantLine is a line of SHOW GRANTS.
type grantLine struct {
	schema     string
	privileges []string
}

func (l grantLine) has(privilege string) bool {
	return slices.Contains(l.privileges, privilege) || slices.Contains(l.privileges, "ALL PRIVILEGES")
}

const quotedName = "`(?:[^`]|``)*`"

var grantSyntax = regexp.MustCompile(`^(GRANT|REVOKE) ([A-Z_, ]+) ON (\*|` + quotedName + `)\.\* (?:TO|FROM) (?:(` + quotedName + `|'.*')@)?`)

// readGrants counts those of the account's active roles.
func readGrants(c *conn) (grants, error) { return showGrants(c, true) }

// readDefinersGrants are those with which the account's triggers run. MariaDB gives them none of a role's.
func readDefinersGrants(c *conn) (grants, error) { return showGrants(c, !c.server.MariaDB) }

func showGrants(c *conn, withRoles bool) (grants, error) {
	rows, err := c.query("SELECT CURRENT_USER(), @@log_bin AND NOT @@global.log_bin_trust_function_creators," +
		" 0 /*!80016 + @@global.partial_revokes */ /*!80000 + (CURRENT_ROLE() <> 'NONE') */")
	if err != nil {
		return grants{}, err
	}
	account := string(rows[0][0])
	at := max(0, strings.LastIndex(account, "@"))
	g := grants{
		account:           rewriter.Quote(account[:at]) + "@" + rewriter.Quote(strings.TrimPrefix(account[at:], "@")),
		triggersNeedSuper: rows[0].Int(1) != 0,
		literal:           rows[0].Int(2) != 0,
	}
	show := "SHOW GRANTS"
	if !withRoles {
		show += " FOR " + g.account
	}
	rows, err = c.query(show)
	for _, row := range rows {
		g.add(string(row[0]), withRoles)
	}
	return g, err
}

// add ignores grants on single tables. MariaDB lists a role's, and PUBLIC's, under a name with no host.
func (g *grants) add(text string, withRoles bool) {
	parts := grantSyntax.FindStringSubmatch(text)
	if parts == nil {
		return
	}
	verb, privileges, on, user := parts[1], parts[2], parts[3], parts[4]
	if user == "" && !withRoles {
		return
	}
	line := grantLine{privileges: strings.Split(strings.ReplaceAll(privileges, ", ", ","), ",")}
	if on == "*" {
		g.global = append(g.global, line)
		return
	}
	line.schema = strings.ReplaceAll(on[1:len(on)-1], "``", "`")
	if verb == "REVOKE" {
		g.revoked = append(g.revoked, line)
	} else {
		g.schemas = append(g.schemas, line)
	}
}

func (g grants) hasGlobal(privilege string) bool {
	return slices.ContainsFunc(g.global, func(l grantLine) bool { return l.has(privilege) })
}

// lacking returns those of the privileges that a grant on the schema must have, or none if the account has them all there.
// Grants under different patterns do not add up: the backend uses one, and prefers the one that names the schema.
func (g grants) lacking(schema string, privileges ...string) []string {
	wanted := slices.DeleteFunc(slices.Clone(privileges), func(privilege string) bool {
		revoked := slices.ContainsFunc(g.revoked, func(l grantLine) bool { return l.schema == schema && l.has(privilege) })
		return g.hasGlobal(privilege) && !revoked
	})
	lackingUnder := func(pattern string) []string {
		return slices.DeleteFunc(slices.Clone(wanted), func(privilege string) bool {
			return slices.ContainsFunc(g.schemas, func(l grantLine) bool { return l.schema == pattern && l.has(privilege) })
		})
	}
	exact := g.patternOf(schema)
	if g.literal || slices.ContainsFunc(g.schemas, func(l grantLine) bool { return l.schema == exact }) {
		return lackingUnder(exact)
	}
	matching := slices.DeleteFunc(slices.Clone(g.schemas), func(l grantLine) bool { return !likePattern(l.schema).MatchString(schema) })
	if len(matching) == 0 || slices.ContainsFunc(matching, func(l grantLine) bool { return len(lackingUnder(l.schema)) > 0 }) {
		return wanted
	}
	return nil
}

// missing is the GRANT of what is lacking, or "".
func (g grants) missing(schema string, privileges ...string) string {
	lacking := g.lacking(schema, privileges...)
	if len(lacking) == 0 {
		return ""
	}
	return g.statement(schema, lacking)
}

// patternOf is how a grant names one schema and no other.
func (g grants) patternOf(schema string) string {
	if g.literal {
		return schema
	}
	return strings.NewReplacer(`\`, `\\`, "_", `\_`, "%", `\%`).Replace(schema)
}

var likePart = regexp.MustCompile(`(?s)\\.|.`)

// likePattern reads the schema of a grant, in which % and _ are wildcards.
func likePattern(like string) *regexp.Regexp {
	return regexp.MustCompile("(?s)^" + likePart.ReplaceAllStringFunc(like, func(part string) string {
		switch part {
		case "%":
			return ".*"
		case "_":
			return "."
		}
		return regexp.QuoteMeta(strings.ToValidUTF8(strings.TrimPrefix(part, `\`), "?"))
	}) + "$")
}

// statement is the GRANT of the privileges on a schema, or with "" on the server.
func (g grants) statement(schema string, privileges []string) string {
	on := "*"
	if schema != "" {
		on = rewriter.Quote(g.patternOf(schema))
	}
	return fmt.Sprintf("GRANT %s ON %s.* TO %s;", strings.Join(privileges, ", "), on, g.account)
}
