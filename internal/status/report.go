// Package status describes a running proxy. Its JSON is what /status and
// `bstproxy status --json` give, and has no values from users' rows.
package status

import "sync/atomic"

// Report is the proxy at one moment.
type Report struct {
	Version string `json:"version"`
	Site    string `json:"site,omitempty"`
	Ready   bool   `json:"ready"`
	Problem string `json:"problem,omitempty"` // why it is not ready, or the lists are incomplete

	Transactions []Transaction `json:"transactions"`
	Waits        []Wait        `json:"waits"`
	Tables       []Table       `json:"tables"`
	Constraints  []Constraint  `json:"constraints"`
	Peers        []Peer        `json:"peers"`
	Resolutions  []Resolution  `json:"resolutions"`
	// Long are those that the site owns, and Compensations those that are failing there.
	Long          []LongTransaction `json:"long_transactions"`
	Compensations []Compensation    `json:"failing_compensations"`
	Totals        Totals            `json:"totals"`
}

// Transaction is one in doubt.
type Transaction struct {
	ID    string `json:"id"`
	Xid   string `json:"xid"`
	State string `json:"state"`
	// AgeSeconds is missing for one that the proxy did not see prepare.
	AgeSeconds *float64 `json:"age_seconds"`
	Keys       int      `json:"keys_in_doubt"`
	Reason     string   `json:"reason"`
	ClusterID  string   `json:"cluster_id,omitempty"`
}

// Wait is a statement that waits in the proxy.
type Wait struct {
	Connection uint32  `json:"connection"`
	User       string  `json:"user"`
	AgeSeconds float64 `json:"age_seconds"`
	SQL        string  `json:"sql"` // with ? for each literal
	Reason     string  `json:"reason"`
}

// Table has BST, or was asked to.
type Table struct {
	Name     string `json:"table"`
	State    string `json:"state"`
	Keys     int    `json:"keys_in_doubt"`
	Versions int    `json:"versions"`
	Stuck    int    `json:"keys_failing_to_fold"`
	Reason   string `json:"reason"`
}

// Constraint is a declared one.
type Constraint struct {
	Name       string  `json:"name"`
	Demand     string  `json:"demand"`
	Mode       string  `json:"mode"`
	State      string  `json:"state"`
	Checks     int64   `json:"checks"`
	Violations int64   `json:"violations"`
	Waits      int64   `json:"waits"`
	Seconds    float64 `json:"seconds"`
	Reason     string  `json:"reason"`
	Samples    string  `json:"-"` // keys that break it
}

// Peer is another site.
type Peer struct {
	Site    string `json:"site"`
	Address string `json:"address"`
	Witness bool   `json:"witness"`
	Up      bool   `json:"up"`
	Problem string `json:"problem,omitempty"`
}

// The states of a Resolution.
const (
	Unconfirmed  = "unconfirmed"
	Confirmed    = "confirmed"
	Contradicted = "contradicted"
)

// Resolution is an operator's decision.
type Resolution struct {
	ID       string `json:"id"`
	Xid      string `json:"xid"`
	Decision string `json:"decision"`
	By       string `json:"by"`
	At       string `json:"at"` // RFC 3339
	State    string `json:"state"`
}

// LongTransaction is one that has not ended at all its sites.
type LongTransaction struct {
	ID      string `json:"id"`
	User    string `json:"user"`
	State   string `json:"state"`
	Toggled bool   `json:"toggled"`
	Steps   int    `json:"steps"`
	Reason  string `json:"reason"`
}

// Compensation is one that has failed each time so far.
type Compensation struct {
	ID       string `json:"id"`
	Step     int    `json:"step"`
	Attempts int    `json:"attempts"`
	Reason   string `json:"reason"`
}

// Totals count from the start of the process, but for Connections.
type Totals struct {
	Connections   int64 `json:"connections"`
	Commits       int64 `json:"commits"`
	Waits         int64 `json:"waits"`
	WaitTimeouts  int64 `json:"wait_timeouts"`
	Terminations  int64 `json:"terminations"`
	Recoveries    int64 `json:"recoveries"`
	Adjournments  int64 `json:"adjournments"`
	StaleReplays  int64 `json:"stale_replays"`
	Compensations int64 `json:"compensations"`
	// What the site holds now of commit trees, and in its graph of long transactions.
	LongSteps  int `json:"long_steps"`
	LongCopies int `json:"long_copies"`
	Trees      int `json:"trees"`
	TreeParts  int `json:"tree_parts"`
	// Those of transactions that began here and went to a vote.
	ClusterCommitted  int64 `json:"cluster_committed"`
	ClusterRolledBack int64 `json:"cluster_rolled_back"`
	ClusterInDoubt    int64 `json:"cluster_in_doubt"`
}

// Counters keep the Totals of one backend.
type Counters struct {
	Connections, Commits, Waits, WaitTimeouts, Terminations, Recoveries, Adjournments, StaleReplays, Compensations atomic.Int64
}

// Totals reads them.
func (c *Counters) Totals() Totals {
	return Totals{
		Connections: c.Connections.Load(), Commits: c.Commits.Load(), Waits: c.Waits.Load(), WaitTimeouts: c.WaitTimeouts.Load(),
		Terminations: c.Terminations.Load(), Recoveries: c.Recoveries.Load(), Adjournments: c.Adjournments.Load(), StaleReplays: c.StaleReplays.Load(),
		Compensations: c.Compensations.Load(),
	}
}

// Finding is one line of `bstproxy doctor`.
type Finding struct {
	Grade         Grade
	Subject, Text string
}

// Grade says how bad a Finding is.
type Grade string

// The grades. Only a Fault fails the command.
const (
	OK      Grade = "ok"
	Warning Grade = "warning"
	Fault   Grade = "FAULT"
)
