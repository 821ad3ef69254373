package router

import (
	"errors"
	"fmt"
	"time"

	"bstproxy/internal/coordinator"
	"bstproxy/internal/coordinator/tree"
	"bstproxy/internal/engine"
	"bstproxy/internal/wire"
)

// branch is what a guest has for its transaction, if that may adjourn.
type branch struct {
	work *engine.Work
	// part is set for a child of a commit tree, which adjourns once the site has taken it over.
	part *tree.Part
	// step is set for one of a long transaction, which never does.
	step *guestStep

	// Any other adjourns whenever it is idle, and is run again before its next statement.
	idle      *time.Timer
	closing   bool
	adjourned bool
	// locksElsewhere is told to the session before each statement, since an adjournment makes that forget.
	locksElsewhere bool
}

func (g *Guest) mayAdjourn() bool {
	return g.work != nil && g.part == nil && g.work.Fixed == "" && g.session.Hold() >= engine.Locking
}

func (g *Guest) stopIdling() {
	if g.idle != nil {
		g.idle.Stop()
		g.idle = nil
	}
}

func (g *Guest) startIdling() {
	if g.stopIdling(); !g.mayAdjourn() {
		return
	}
	delay := g.node.Cluster.AdjournAfter
	if g.closing {
		delay = g.node.Cluster.Timeout
	}
	var timer *time.Timer
	// The timer is set under the session's lock, so it is known by the time that this runs.
	timer = time.AfterFunc(delay, func() {
		_ = g.session.Command(func() error {
			if g.idle != timer || !g.session.Enlisted() {
				return nil
			}
			g.session.Review(g.work)
			if g.adjourned = g.work.Fixed == ""; g.adjourned && g.session.Adjourn() != nil {
				return g.tunnel.Close()
			}
			return nil
		})
	})
	g.idle = timer
}

// resume comes before each statement. An error ends the connection, and so the transaction.
func (g *Guest) resume(r *engine.Request) error {
	if g.stopIdling(); !g.adjourned {
		return nil
	}
	switch {
	case r.Starts("COMMIT"):
		// Other sites may have given up their locks by now, so it is too late to take these again.
		return errors.New("it had given up its locks when the commit came")
	case r.Starts("ROLLBACK") && r.Size() == 1:
		return nil
	}
	g.adjourned = false
	if err := g.session.Replay(g.node.Xid(g.joined), g.work, false); err != nil {
		return errors.New(wire.Cause(err))
	}
	return nil
}

func (g *Guest) evictPart(cause error) {
	g.session.Yield(true) // one that replaces it may wait for its locks
	g.tunnel.Evict(cause)
}

// keep is BST DONE.
func (g *Guest) keep() (wire.End, error) {
	if g.part == nil || !g.session.Enlisted() {
		return wire.Failure(misplaced("It has no work there")), nil
	}
	g.session.Review(g.work)
	kept := coordinator.Kept{From: g.tunnel.From, User: g.tunnel.Account.ClientUser, Capabilities: g.tunnel.Capabilities, Work: g.work}
	if err := g.node.KeepPart(*g.part, g.session, kept); err != nil {
		return wire.End{}, fmt.Errorf("BST DONE: %w", err)
	}
	g.branch, g.kept = branch{}, true
	return wire.Success(0), nil
}

// Kept reports whether the site has taken the session over, so that it must not be closed.
func (g *Guest) Kept() bool { return g.kept }

// endBranch follows the end of the transaction here.
func (g *Guest) endBranch() {
	if g.stopIdling(); g.part != nil {
		g.node.LosePart(*g.part)
	} else if g.step != nil {
		g.step.longs.ExitStep(g.step.key, g.step.committed)
	}
	g.branch = branch{}
}
