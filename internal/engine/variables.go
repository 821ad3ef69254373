package engine

import (
	_ "embed" // for the list
	"regexp"
	"slices"
	"strings"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// listedVariables are the session variables whose every value is understood: SQL that the proxy makes
// from a statement runs under the same value, or settings follows it, or it has nothing to do with rows.
//
//go:embed variables.txt
var listedVariablesText string

var listedVariables = wordSet(listedVariablesText)

// listedModes lacks those that change how the proxy's own SQL reads or compares, such as EMPTY_STRING_IS_NULL and PAD_CHAR_TO_FULL_LENGTH.
var listedModes = wordSet(`ALLOW_INVALID_DATES ANSI ANSI_QUOTES ERROR_FOR_DIVISION_BY_ZERO IGNORE_BAD_TABLE_OPTIONS IGNORE_SPACE
	NO_AUTO_CREATE_USER NO_AUTO_VALUE_ON_ZERO NO_BACKSLASH_ESCAPES NO_DIR_IN_CREATE NO_ENGINE_SUBSTITUTION NO_FIELD_OPTIONS NO_KEY_OPTIONS
	NO_TABLE_OPTIONS NO_UNSIGNED_SUBTRACTION NO_ZERO_DATE NO_ZERO_IN_DATE ONLY_FULL_GROUP_BY PIPES_AS_CONCAT REAL_AS_FLOAT
	SIMULTANEOUS_ASSIGNMENT STRICT_ALL_TABLES STRICT_TRANS_TABLES TIME_ROUND_FRACTIONAL TIME_TRUNCATE_FRACTIONAL TRADITIONAL`)

var (
	computingModes = wordSet("NO_UNSIGNED_SUBTRACTION NO_BACKSLASH_ESCAPES TIME_ROUND_FRACTIONAL TIME_TRUNCATE_FRACTIONAL")
	wideCharsets   = wordSet("ucs2 utf16 utf16le utf32")
)

func wordSet(text string) map[string]bool {
	words := map[string]bool{}
	for word := range strings.FieldsSeq(text) {
		words[word] = true
	}
	return words
}

// unlistedVariable is one of the server's other session variables. A session takes no shortcuts unless that has its built-in value.
type unlistedVariable struct {
	name    string
	builtIn []byte // nil if the server does not tell
}

func (v unlistedVariable) allows(value []byte) bool {
	asNumber := strings.NewReplacer("OFF", "0", "ON", "1")
	return v.builtIn != nil && asNumber.Replace(string(value)) == asNumber.Replace(string(v.builtIn))
}

var variableName = regexp.MustCompile(`^\w+(\.\w+)?$`)

// readUnlistedVariables needs no privilege.
func readUnlistedVariables(c *conn, d rewriter.Dialect) (variables []unlistedVariable, err error) {
	// MySQL shows a built-in value only as that of a variable which nobody has set.
	list := "SELECT LOWER(variable_name), IF(variable_source = 'COMPILED', IFNULL(variable_value, ''), NULL)" +
		" FROM performance_schema.session_variables LEFT JOIN performance_schema.variables_info USING (variable_name)"
	switch {
	case d.MariaDB:
		list = "SELECT LOWER(variable_name), IFNULL(default_value, '') FROM information_schema.system_variables WHERE variable_scope <> 'GLOBAL' AND read_only = 'NO'"
	case d.Version < 80000:
		list = "SHOW SESSION VARIABLES"
	}
	rows, err := c.query(list)
	if err != nil {
		return nil, err
	}
	for _, row := range rows {
		v := unlistedVariable{string(row[0]), row[1]}
		if listedVariables[v.name] || !variableName.MatchString(v.name) {
			continue
		}
		// It fails for one that is only global.
		if err := c.exec("DO @@session." + v.name); err == nil {
			variables = append(variables, v)
		} else if wire.Code(err) == 0 {
			return nil, err
		}
	}
	return variables, nil
}

// unlistedSetting names the first of a session's settings that is not on the lists, given the values of the unlisted variables.
func (s server) unlistedSetting(d rewriter.Dialect, literalsIn string, modes []string, values wire.Row) string {
	if at := slices.IndexFunc(modes, func(mode string) bool { return mode != "" && !listedModes[mode] }); at >= 0 {
		return "the sql_mode " + modes[at]
	}
	if !d.Charset.Listed() {
		return "the character set " + string(d.Charset)
	}
	if wideCharsets[literalsIn] { // text that the proxy's SQL puts together would not be ASCII
		return "the character set " + literalsIn
	}
	for i, v := range s.unlistedVariables {
		if !v.allows(values[i]) {
			return "the value of " + v.name
		}
	}
	return ""
}
