package router

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/coordinator/peer"
	"bstproxy/internal/coordinator/protocol"
	"bstproxy/internal/engine"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// remote is the client's connection at another site, and what that has been told.
type remote struct {
	*wire.Backend
	tunnel     *peer.Tunnel
	carried    *engine.Carried
	schema     string
	statements map[uint32]uint32 // its ids for the client's
	joined     bool
	disturbed  bool // a procedure may have changed its settings
}

func (at *remote) site() protocol.Site { return at.tunnel.Member.Site }

func (at *remote) hold() engine.Hold { return engine.Hold(at.tunnel.State.Hold) }

// reach returns a connection whose next command will run under the client's settings.
func (o *Origin) reach(site protocol.Site, r *engine.Request, onlyReads bool) (*remote, error) {
	// New settings would spoil the answer to a question about the last statement.
	if at := o.remotes[site]; at != nil && site == o.last && asksAboutLast(r) && onlyAsks(r) {
		return at, nil
	}
	carried, err := o.session.Carry(r, onlyReads)
	if err != nil {
		return nil, err
	}
	lastID, err := o.session.LastInsertID(nil, wire.End{})
	if err != nil {
		return nil, err
	}
	at := o.remotes[site]
	if at != nil && !at.joined {
		if _, closed := at.Probe(); closed {
			o.drop(at)
			at = nil
		}
	}
	if at == nil {
		tunnel, err := o.node.Open(site, carried.User, o.backend.Capabilities)
		if err != nil {
			return nil, wire.Errorf(mysql.ER_CONNECT_TO_FOREIGN_DATA_SOURCE, "Site %s cannot be reached: %.400s", site, err.Error())
		}
		at = &remote{Backend: &wire.Backend{Conn: wire.NewConn(tunnel), Agreement: o.backend.Agreement}, tunnel: tunnel, statements: map[uint32]uint32{}}
		o.remotes[site] = at
	}
	if at.disturbed || at.carried != carried && (at.carried == nil || !maps.Equal(at.carried.Variables, carried.Variables)) {
		at.next().Variables, at.disturbed = carried.Variables, false
	}
	schema := r.Database
	if o.owner(schema) != site && !describesServer(schema) {
		schema = ""
	}
	if at.carried = carried; at.schema != schema {
		at.schema, at.next().Schema = schema, &schema
	}
	if at.tunnel.State.LastID != lastID {
		at.next().LastInsertId = &lastID
	}
	return at, nil
}

func (at *remote) next() *peer.Context {
	if at.tunnel.Next == nil {
		at.tunnel.Next = &peer.Context{}
	}
	return at.tunnel.Next
}

// rollbackCodes are the errors that mean on any server that the transaction is rolled back. The client gets them as they are.
var rollbackCodes = []uint16{mysql.ER_LOCK_DEADLOCK, mysql.ER_CHECKREAD}

// run is a statement's way at another site.
func (o *Origin) run(site protocol.Site, r *engine.Request) (wire.End, error) {
	open, err := o.open(r)
	if err != nil {
		return wire.End{}, err
	}
	at, err := o.reach(site, r, o.resting())
	if err != nil {
		return wire.End{}, err
	}
	joins := open && !at.joined
	open, at.disturbed = open || at.joined, at.disturbed || r.Kind == rewriter.Program || r.Kind == rewriter.Unknown
	if joins {
		o.join(at)
	}
	if open && o.locksBeyond(at) {
		at.next().LocksElsewhere = true
	}
	reply := o.relay(r.Sink)
	end, err := o.awaiting(at, func() (wire.End, error) {
		if !r.Binary {
			return at.Exchange(wire.Query(r.Text), reply)
		}
		id, err := at.prepared(r)
		if refusal, refused := errors.AsType[*wire.Error](err); refused {
			return wire.Failure(refusal), nil
		} else if err != nil {
			return wire.End{}, err
		}
		o.cursors[r.ID] = at
		return at.Execute(id, r.Cursor, r.Params, reply)
	})
	if err != nil {
		return end, o.lose(at, reply, err, joins, !open && !o.resting() && mayWrite(r))
	}
	o.session.SetLastInsertID(at.tunnel.State.LastID)
	o.last, end.Status = site, reply.status(end.Status)
	switch {
	case open && at.hold() == engine.Outside:
		if end.Err != nil && slices.Contains(rollbackCodes, end.Err.Code) {
			return end, o.abort(end.Err)
		}
		return end, o.abort(rolledBack("it has ended at site %s: %v", site, end.Err))
	case !open && at.hold() != engine.Outside:
		o.drop(at)
		return end, wire.Errorf(mysql.ER_NOT_SUPPORTED_YET, "The statement left a transaction open at site %s, which has been rolled back", site)
	case at.hold() >= engine.Locking:
		o.session.NoteLocksElsewhere()
	}
	o.explainReadOnly(end.Err)
	return end, nil
}

// locksBeyond reports whether the transaction holds locks at any site but that one.
func (o *Origin) locksBeyond(at *remote) bool {
	return o.session.Hold() >= engine.Locking || slices.ContainsFunc(o.txn.parts, func(part *remote) bool { return part != at && part.hold() >= engine.Locking })
}

// explainReadOnly adds to the refusal of a write in a transaction that the client has not made read-only.
func (o *Origin) explainReadOnly(refusal *wire.Error) {
	plain := o.backend.Status&wire.TransactionStatus == mysql.SERVER_STATUS_IN_TRANS && !o.session.Enlisted()
	if plain && refusal != nil && refusal.Code == mysql.ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION {
		refusal.Message += " (bstproxy: a transaction cannot write at other sites if it is an XA transaction, or began WITH CONSISTENT SNAPSHOT or with a procedure that commits)"
	}
}

// open reports whether the statement is work of the client's transaction, which it begins or ends as the backend would.
func (o *Origin) open(r *engine.Request) (bool, error) {
	switch {
	case r.Commits():
		return false, o.session.CommitBefore(r)
	case onlyAsks(r), o.resting():
		return false, nil
	}
	return o.session.Open()
}

// onlyAsks reports whether the statement uses no rows.
func onlyAsks(r *engine.Request) bool {
	if r.Kind == rewriter.Inert {
		return !r.Explains() && !r.Commits()
	}
	return r.Kind == rewriter.Select && len(r.Refs) == 0 && !r.Effects && !callsOther(r, []string{"ROW_COUNT", "FOUND_ROWS", "LAST_INSERT_ID"})
}

func mayWrite(r *engine.Request) bool {
	return !onlyAsks(r) && (r.Kind != rewriter.Select || slices.ContainsFunc(r.Calls, func(n rewriter.Name) bool { return n.Schema != "" || r.Database != "" }))
}

// awaiting lets KILL and a hang-up reach the exchange.
func (o *Origin) awaiting(at *remote, exchange func() (wire.End, error)) (wire.End, error) {
	o.running.Store(at.tunnel)
	defer o.running.Store(nil)
	return exchange()
}

// lose follows a failed exchange. Joins is set if that was the transaction's first
// there, and mayCommit if it was a transaction of its own that may have written.
func (o *Origin) lose(at *remote, reply *relay, err error, joins, mayCommit bool) error {
	o.drop(at)
	if reply.failed != nil {
		return reply.failed
	}
	cause := wire.Cause(err)
	refused, neverRan := errors.AsType[*peer.RefusedError](err)
	if joins {
		o.txn.parts = slices.DeleteFunc(o.txn.parts, func(part *remote) bool { return part == at })
	}
	var refusal error
	switch {
	case at.joined && !joins:
		refusal = o.abort(rolledBack("its connection to site %s was lost: %s", at.site(), cause))
	case neverRan && refused.Denied:
		refusal = wire.Errorf(mysql.ER_DBACCESS_DENIED_ERROR, "Access denied at site %s: %.400s", at.site(), cause)
	case neverRan:
		refusal = wire.Errorf(mysql.ER_CONNECT_TO_FOREIGN_DATA_SOURCE, "Site %s cannot take the statement: %.400s", at.site(), cause)
	case mayCommit:
		refusal = unresolved("The connection to site %s was lost, and the statement may or may not have taken effect: %.300s", at.site(), cause)
	default:
		refusal = wire.Errorf(mysql.ER_QUERY_ON_FOREIGN_DATA_SOURCE, "The connection to site %s was lost, and the statement has had no effect: %.300s", at.site(), cause)
	}
	if !reply.atBoundary() {
		return fmt.Errorf("within a reply: %s", refusal.Error())
	}
	return refusal
}
