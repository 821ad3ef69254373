// Package relay_test shows that a client cannot tell the proxy from the server.
package relay_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
