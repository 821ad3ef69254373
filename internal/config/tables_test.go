package config

import (
	"slices"
	"strings"
	"testing"
)

func TestPatternsRoundTrip(t *testing.T) {
	for text, pattern := range map[string]TablePattern{
		"shop.stock":         {Schema: "shop", Table: "stock"},
		"bank.*":             {Schema: "bank", Wildcard: true},
		"my-shop.Größe_2$":   {Schema: "my-shop", Table: "Größe_2$"},
		"shop.mysql":         {Schema: "shop", Table: "mysql"},
		"`a.b`.`c,d`":        {Schema: "a.b", Table: "c,d"},
		"shop.`*`":           {Schema: "shop", Table: "*"},
		"`*`.*":              {Schema: "*", Wildcard: true},
		"`a``,b`.````":       {Schema: "a`,b", Table: "`"},
		"shop.`order lines`": {Schema: "shop", Table: "order lines"},
	} {
		if got, err := parseTables(text); err != nil || !slices.Equal(got, []TablePattern{pattern}) {
			t.Errorf("%s parses as %#v (%v), want %#v", text, got, err, pattern)
		}
		if got := pattern.String(); got != text {
			t.Errorf("%#v prints as %s, want %s", pattern, got, text)
		}
	}
}

func TestPatternsRefused(t *testing.T) {
	for want, texts := range map[string][]string{
		"expected schema.table or schema.*": {
			"stock", "shop.", ".stock", "a.b.c", "*", "*.*", "*.stock", "shop.st*", "shop.%",
			"`shop.stock", "`shop.stock`", "``.stock", "`a`b.c", "a.b c.d", "[shop.stock]",
		},
		"is a system schema": {
			"mysql.user", "sys.*", "INFORMATION_SCHEMA.*", "performance_schema.threads", "`_bst`.*",
		},
		"at most 64 characters": {"shop." + strings.Repeat("x", 65)},
	} {
		for _, text := range texts {
			if _, err := parseTables(text); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: got error %v, want one with %q", text, err, want)
			}
		}
	}
}
