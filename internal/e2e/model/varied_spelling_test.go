package model_test

import (
	"database/sql/driver"
	"fmt"
	"strconv"
	"strings"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
)

// param is a value of the binary protocol.
type param struct {
	value driver.Value
	about string
}

func quote(s string) string { return "'" + strings.ReplaceAll(s, "'", "''") + "'" }

// plain is the usual literal.
func (c column) plain(value string) string {
	if c.class == number || c.class == expression {
		return value
	}
	return quote(value)
}

// literal spells a value. Some spellings mean another value in some columns, which is for the server to say.
func (d *drawer) literal(c column, value string) string {
	usual := c.plain(value)
	if d.oneIn(2) {
		return usual
	}
	switch c.class {
	case number:
		spellings := []string{quote(value), value + "e0", "+" + value, "(" + value + ")", quote(" " + value), value + " + 0"}
		if n, err := strconv.ParseUint(value, 10, 64); err == nil {
			spellings = append(spellings, value+".0", value+".4", "0"+value, value+"0E-1", fmt.Sprintf("0x%02X", n), fmt.Sprintf("b'%b'", n))
		}
		return oneOf(d, spellings...)
	case text:
		return oneOf(d, strings.ToUpper(usual), quote(value+" "), "_utf8mb4"+usual, "_latin1 "+usual, "_binary"+usual, "N"+usual, "'' "+usual, `"`+value+`"`,
			fmt.Sprintf("x'%x'", value), fmt.Sprintf("_utf8mb4 X'%X'", value), "_utf8mb4"+usual+" COLLATE utf8mb4_bin", "_utf8mb4"+usual+" COLLATE utf8mb4_unicode_ci")
	case moment:
		digits := strings.NewReplacer("-", "", " ", "", ":", "").Replace(value)
		spellings := []string{digits, quote(digits), strings.ReplaceAll(usual, "-", "/")}
		if !strings.Contains(value, ":") {
			return oneOf(d, append(spellings, "DATE"+usual, "{d "+usual+"}", quote(value+" 00:00:00"))...)
		}
		spellings = append(spellings, "TIMESTAMP"+usual, "{ts "+usual+"}", strings.Replace(usual, " ", "T", 1), quote(value+".0004"), "CAST("+usual+" AS DATETIME)")
		return d.among(spellings, d.ifHas(rig.OffsetLiterals, quote(value+"+00:00"), quote(value+"+01:00"), "TIMESTAMP"+quote(value+"+02:00")))
	}
	return usual
}

func (d *drawer) param(c column, value string) param {
	typed := func(name string, code byte, data []byte) param {
		return param{mysql.TypedBytes{Type: code, Bytes: data}, name + " " + quote(value)}
	}
	native := func(v driver.Value) param { return param{v, fmt.Sprintf("%T %v", v, v)} }
	choices := []param{typed("STRING", mysql.MYSQL_TYPE_STRING, []byte(value)), typed("VAR_STRING", mysql.MYSQL_TYPE_VAR_STRING, []byte(value))}
	switch c.class {
	case number:
		choices = append(choices, typed("NEWDECIMAL", mysql.MYSQL_TYPE_NEWDECIMAL, []byte(value)))
		if f, err := strconv.ParseFloat(value, 64); err == nil {
			choices = append(choices, native(f), native(float32(f)))
		}
		if n, err := strconv.ParseInt(value, 10, 64); err == nil {
			choices = append(choices, native(n), native(n), native(uint64(n)), native(int32(n)), native(int16(n)), native(int8(n)), native(uint8(n)))
		}
	case text:
		choices = append(choices, typed("BLOB", mysql.MYSQL_TYPE_BLOB, []byte(value)))
	case moment:
		var year uint16
		var month, day, hour, minute, second byte
		_, _ = fmt.Sscanf(value, "%d-%d-%d %d:%d:%d", &year, &month, &day, &hour, &minute, &second) // a date ends early
		data := []byte{byte(year), byte(year >> 8), month, day, hour, minute, second}
		choices = append(choices, typed("DATETIME", mysql.MYSQL_TYPE_DATETIME, data), typed("TIMESTAMP", mysql.MYSQL_TYPE_TIMESTAMP, data))
		if !strings.Contains(value, ":") {
			choices = append(choices, typed("DATE", mysql.MYSQL_TYPE_DATE, data[:4]))
		}
	}
	return oneOf(d, choices...)
}
