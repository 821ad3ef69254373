//go:build race

package rig

// Race reports whether the tests, and so the proxy, run under the race detector.
const Race = true
