package operator

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"

	"github.com/go-sql-driver/mysql"

	"bstproxy/internal/config"
	"bstproxy/internal/secure"
	"bstproxy/internal/status"
)

// Resolve decides a transaction in its coordinator's place. It logs in through the proxy with the proxy's own account.
func Resolve(ctx context.Context, t Terminal, settings config.Config, id string, commit bool, by string) error {
	report, err := fetch(ctx, settings.AdminListen)
	if err != nil {
		return err
	}
	at := slices.IndexFunc(report.Transactions, func(x status.Transaction) bool { return strings.EqualFold(x.ID, id) || x.ClusterID == id && id != "" })
	if report.Problem != "" {
		return fmt.Errorf("the proxy cannot decide anything now: %s", report.Problem)
	} else if at < 0 {
		return fmt.Errorf("%q is not in doubt; see 'bstproxy status'", id)
	}
	txn, login := report.Transactions[at], mysql.NewConfig()
	login.User, login.Passwd, login.Net, login.Addr = settings.Backend.User, settings.Backend.Passwd, "tcp", reachable(settings.Listen)
	login.Params = map[string]string{"autocommit": "1"}
	if settings.TLS == nil {
		login.TLSConfig = "preferred" // the server may demand it
	} else {
		if login.TLS, err = secure.Pinned(settings.TLS.Cert); err != nil {
			return err
		}
	}
	connector, err := mysql.NewConnector(login)
	if err != nil {
		return err
	}
	db := sql.OpenDB(connector)
	defer db.Close()
	decision := map[bool]string{true: "commit", false: "abort"}[commit]
	t.say("%s is %s, %s, in doubt for %s.", txn.ID, txn.Xid, txn.State, age(txn.AgeSeconds))
	known, err := ask(ctx, t, db, txn, commit)
	if err != nil {
		return err
	}
	if !known {
		t.say("To %s it is a guess. If its coordinator decides otherwise, the transaction will have\n"+
			"taken effect in some places and not in others, and only you can repair that.", decision)
		if err := t.confirm(ctx, decision); err != nil {
			return err
		}
	}
	// Ids of prepared transactions are given anew at a restart, which may have come while the question was open.
	if now, err := fetch(ctx, settings.AdminListen); err != nil {
		return err
	} else if !slices.ContainsFunc(now.Transactions, func(x status.Transaction) bool { return x.ID == txn.ID && x.Xid == txn.Xid }) {
		return fmt.Errorf("%s is no longer in doubt, so nothing was changed", txn.ID)
	}
	if _, err := db.ExecContext(ctx, "BST RESOLVE ? "+decision+" BY ?", txn.ID, by); err != nil {
		return err
	}
	t.say("Done, and recorded in _bst.resolutions. 'bstproxy status' will show whether the coordinator agrees.")
	return nil
}

// ask reports whether the decision is known to be the one asked for, and fails if it is known not to be.
func ask(ctx context.Context, t Terminal, db *sql.DB, txn status.Transaction, commit bool) (known bool, err error) {
	if txn.ClusterID == "" {
		t.say("Its coordinator is an application's transaction manager, which cannot be asked from here. Look in its log.")
		return false, nil
	}
	var id, outcome string
	if err := db.QueryRowContext(ctx, "SHOW BST OUTCOME ?", txn.ClusterID).Scan(&id, &outcome); err != nil {
		return false, fmt.Errorf("asking the other sites: %w", err)
	}
	switch {
	case outcome != "committed" && outcome != "rolled back":
		t.say("No site that answers knows its decision: %s.", tame(txn.Reason))
		return false, nil
	case commit != (outcome == "committed"):
		return false, fmt.Errorf("another site knows that it has %s, so nothing was changed", outcome)
	}
	t.say("Another site knows that it has %s.", outcome)
	return true, nil
}
