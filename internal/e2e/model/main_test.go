// Package model_test runs seeded random histories through the proxy, and judges
// every result by a plain database that replays the committed transactions.
package model_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
