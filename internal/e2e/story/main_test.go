// Package story_test follows the product's main story and the papers' examples.
package story_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
