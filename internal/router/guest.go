package router

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/coordinator/long"
	"bstproxy/internal/coordinator/peer"
	"bstproxy/internal/coordinator/protocol"
	"bstproxy/internal/coordinator/tree"
	"bstproxy/internal/engine"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// comRelease is a command between proxies, with no reply. It ends a transaction that has neither written nor locked.
// Its one argument is 1 for a commit.
const comRelease = 0xf0

// Guest is another site's client at work here.
type Guest struct {
	*Router
	tunnel  *peer.Guest
	session *engine.Session
	joined  protocol.ID
	branch
	kept bool
}

// Guest takes charge of a session that has been made for the tunnel.
func (r *Router) Guest(tunnel *peer.Guest, session *engine.Session) *Guest {
	return &Guest{Router: r, tunnel: tunnel, session: session}
}

// Enter comes before each command, and reports whether that is left to run. An error ends the connection.
func (g *Guest) Enter(packet []byte) (run bool, err error) {
	if g.kept {
		return false, errors.New("its work is done")
	}
	switch command := packet[0]; command {
	case comRelease:
		if g.session.Enlisted() {
			_, err = g.session.Finish(bytes.Equal(packet[1:], []byte{1}))
		}
		g.endBranch()
		return false, err
	case mysql.COM_STMT_CLOSE, mysql.COM_STMT_SEND_LONG_DATA:
		return true, nil
	case mysql.COM_QUERY, mysql.COM_STMT_PREPARE, mysql.COM_STMT_EXECUTE, mysql.COM_STMT_FETCH, mysql.COM_STMT_RESET:
	default:
		return false, fmt.Errorf("another site cannot send command %#02x", command)
	}
	for _, change := range g.tunnel.Changes() {
		if err := g.follow(change); err != nil {
			return false, &peer.RefusedError{Reason: wire.Cause(err)}
		}
	}
	g.report()
	return true, nil
}

// report sets the flags that go with the reply.
func (g *Guest) report() {
	if !g.adjourned {
		g.tunnel.State.Hold, g.tunnel.State.Owes = uint32(g.session.Hold()), g.session.Owes() || g.mayAdjourn()
	}
}

func (g *Guest) follow(change *peer.Context) error {
	if change.Variables != nil {
		if err := g.session.Adopt(change.Variables); err != nil {
			return fmt.Errorf("its backend cannot take the client's settings: %s", wire.Cause(err))
		}
	}
	if change.Schema != nil {
		if err := g.session.UseSchema(cmp.Or(*change.Schema, engine.NoSchema)); err != nil {
			return err
		}
	}
	if change.LastInsertId != nil {
		g.session.SetLastInsertID(*change.LastInsertId)
		g.tunnel.State.LastID = *change.LastInsertId
	}
	if change.Join != "" {
		if err := g.join(change); err != nil {
			return err
		}
	}
	g.locksElsewhere = g.locksElsewhere || change.LocksElsewhere
	g.closing = g.closing || change.Closing
	return nil
}

func (g *Guest) join(change *peer.Context) error {
	id, err := protocol.ParseID(change.Join)
	if err != nil {
		return err
	}
	part := tree.Part{ID: id, Key: tree.Key{Child: int(change.Child), Seq: int(change.Sequence)}}
	isChild := id.Tree && part.Key != tree.Key{}
	if g.endBranch(); !isChild && id.Origin.Site != g.tunnel.From {
		return errors.New("a site can bring only its own transactions")
	}
	xid := g.node.Xid(id)
	if g.joined = id; isChild {
		if !g.node.StartPart(part, g.evictPart) {
			return errors.New("it still has this child's work from another connection")
		}
		g.part, g.joined, xid = &part, protocol.ID{}, g.node.PartXid(part)
	}
	if change.Long != "" {
		if err := g.enterStep(long.Key{ID: long.ID(change.Long), Step: int(change.Step)}); err != nil {
			return err
		}
	}
	opening := engine.Opening{Savepoints: change.Savepoints}
	for _, mode := range change.Modes {
		opening.Modes = append(opening.Modes, engine.Mode{Name: mode.Name, Deferred: mode.Deferred})
	}
	if isChild || g.node.Cluster.AdjournAll && !id.Tree && g.step == nil {
		g.work = g.session.NewWork(opening)
	}
	return g.session.Join(xid, opening)
}

// Execute is the session's, for a statement that the other site may send.
func (g *Guest) Execute(r *engine.Request) (end wire.End, err error) {
	if err := g.check(r); err != nil {
		return wire.Failure(err), nil
	}
	if r.Starts("BST", "DONE") {
		return g.keep()
	} else if r.Starts("BST", "STEP", "END") {
		return g.endStep(r)
	}
	if g.step != nil {
		if refusal, refused := errors.AsType[*wire.Error](g.session.CheckUndoable(r, "step")); refused {
			g.session.Refused(refusal)
			g.step.note(r, true)
			return wire.Failure(refusal), nil
		}
	}
	if err := g.resume(r); err != nil {
		return end, err
	}
	if !g.session.Enlisted() {
		g.endBranch() // it has voted
	}
	if g.locksElsewhere {
		g.session.NoteLocksElsewhere()
	}
	wrote := g.session.Hold() == engine.Writing
	if end, err = g.session.Record(g.work, r); err != nil {
		if r.Kind == rewriter.End {
			g.joined = protocol.ID{} // it may have committed, so Close must not call it rolled back
		}
		return end, err
	}
	if g.step != nil {
		g.step.note(r, end.Err != nil)
	}
	if wrote && r.Kind == rewriter.End && g.ordinary() {
		g.node.Remember(g.joined, r.Starts("COMMIT") && end.Err == nil)
	}
	if !g.session.Enlisted() {
		g.endBranch()
	}
	g.report()
	g.startIdling()
	g.tunnel.State.LastID, err = g.session.LastInsertID(r, end)
	return end, err
}

func (g *Guest) ordinary() bool { return g.part == nil && g.step == nil }

func (g *Guest) check(r *engine.Request) *wire.Error {
	if r.Kind == rewriter.XA || r.Kind == rewriter.Begin || !g.ordinary() && r.Starts("COMMIT") {
		return wire.Errorf(mysql.ER_NOT_SUPPORTED_YET, "Another site's client cannot start or decide transactions at site %s", g.here)
	}
	for _, schema := range r.Place.Schemas {
		if schema = cmp.Or(schema, r.Database); schema != "" && !describesServer(schema) && !g.lists(schema) && g.tunnel.From != g.here {
			return wire.Errorf(mysql.ER_BAD_DB_ERROR, "Site %s does not list the schema %s as its own; its cluster.sites differs from that of %s", g.here, rewriter.Quote(schema), g.tunnel.From)
		}
	}
	return nil
}

// Close comes before the session's.
func (g *Guest) Close() {
	if g.ordinary() && (g.adjourned || g.session.Enlisted() && g.session.Hold() == engine.Writing) {
		g.node.Remember(g.joined, false)
	}
	g.endBranch()
}
