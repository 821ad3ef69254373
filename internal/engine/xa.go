package engine

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"bstproxy/internal/catalog"
	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

var errPreparedState = wire.Errorf(codeXAState, "XAER_RMFAIL: The command cannot be executed when global transaction is in the  PREPARED state")

// holdsTerminated reports whether the client takes itself to be in a prepared
// branch, though the backend has rolled that back.
func (s *Session) holdsTerminated() bool {
	if s.prepared == nil {
		return false
	}
	inDoubt, terminated := s.e.standing(s.prepared)
	if !inDoubt {
		s.prepared = nil
	}
	return inDoubt && terminated != nil
}

func allowedWhilePrepared(r *Request) bool {
	switch r.Kind {
	case rewriter.Inert, rewriter.Own, rewriter.XA, rewriter.Kill, rewriter.Prepare, rewriter.Deallocate:
		return true
	}
	return r.Kind == rewriter.Select && len(r.Refs) == 0
}

// surrender rolls the session's prepared branch back for its termination, which holds s.mu.
func (s *Session) surrender(rollback string) bool {
	_ = s.backend.SetDeadline(time.Now().Add(handOverTime))
	err := s.control(rollback)
	_ = s.backend.SetDeadline(time.Time{})
	if err != nil && wire.Code(err) != codeXARolledBack {
		_ = s.backend.Close() // the backend then lets another connection do it
		return false
	}
	s.backend.Status &^= wire.TransactionStatus
	s.endTransaction()
	return true
}

func (s *Session) xa(r *Request) (wire.End, error) {
	c, understood := r.XA()
	deciding := c.Verb == "COMMIT" || c.Verb == "ROLLBACK"
	switch {
	case understood && c.Verb == "RECOVER":
		return s.xaRecover(r, c.Option)
	case s.holdsTerminated() && (!deciding || !understood):
		return wire.End{}, errPreparedState
	case !understood:
	case c.Verb == "START" && c.Option == "":
		return s.xaStart(r, c.Xid)
	case deciding && s.branch == nil:
		return s.xaDecide(r, c)
	case s.branch == nil || s.e.xidKey(s.branch.xid) != s.e.xidKey(c.Xid):
	case c.Verb == "END":
		if err := s.markLog(); err != nil {
			return wire.End{}, err
		}
	case c.Verb == "PREPARE":
		return s.xaPrepare(r)
	}
	return s.send(r, 0, r.Sink)
}

func (s *Session) xaStart(r *Request, xid rewriter.Xid) (wire.End, error) {
	if s.assume != nil {
		return wire.End{}, wire.Errorf(codeUnsupported, "bst_assume cannot be used in an XA transaction; clear it with SET bst_assume = ''")
	}
	// A table made behind our back needs its triggers before the branch writes it.
	if err := s.e.syncSchema(20 * time.Millisecond); err != nil {
		s.e.Log.Debug("the schema was not checked before an XA transaction", "error", err)
	}
	end, err := s.send(r, 0, r.Sink)
	if err != nil || end.Err != nil {
		return end, err
	}
	if old := s.e.findBranch(xid); old != nil {
		old.deciding.Lock()
		inDoubt, terminated := s.e.standing(old)
		old.deciding.Unlock()
		if inDoubt && terminated != nil {
			if err := cmp.Or(s.restore("XA END "+xid.SQL()), s.restore("XA ROLLBACK "+xid.SQL())); err != nil {
				return end, err
			}
			return end, wire.Errorf(codeXADuplicate, "XAER_DUPID: The XID already exists")
		}
		s.e.dismiss(old) // it was decided behind our back
	}
	s.branch, s.nextLevel = &branch{record: record{xid: xid, tag: s.e.number()}, stamps: map[rewriter.Name]string{}}, ""
	return end, nil
}

// markLog leaves a row in a key log for a branch that may have none, but holds
// locks. MySQL keeps those locks after a disconnect, when only such a row shows
// that the xid is still this branch's.
func (s *Session) markLog() error {
	b := s.branch
	if s.e.server.MariaDB || b.wrote || b.unproved != "" || len(b.stamps) == 0 {
		return nil
	}
	log := catalog.SideNames(sortedNames(b.stamps)[0]).Log
	_, err := s.query(fmt.Sprintf("INSERT IGNORE INTO %s (_bst_tag, _bst_seq) VALUES (%d, 0)", log.SQL(), b.tag))
	if b.wrote = true; wire.Code(err) != 0 || isObstacle(err) {
		return nil // it then stays prepared, and status says why
	}
	return err
}

func (s *Session) xaPrepare(r *Request) (wire.End, error) {
	b := s.branch
	if b.prepared = time.Now(); len(b.stamps) > 0 || b.unproved != "" {
		if err := s.e.Ledger.PutVote(b.vote()); err != nil {
			s.e.Log.Warn("the ledger cannot store a vote; after a restart its transaction could not be terminated", "error", err)
		}
	}
	end, err := s.send(r, 0, r.Sink)
	if err == nil && end.Err != nil {
		s.e.dropVote(b)
		return end, nil
	}
	// If the connection has broken, the branch may be prepared all the same.
	if s.branch = nil; !s.settings.detaches {
		s.prepared, b.owner = b, s
	}
	s.e.admit(b)
	return end, err
}

func (s *Session) xaDecide(r *Request, c rewriter.XACommand) (wire.End, error) {
	outside := wire.Errorf(codeXAOutside, "XAER_OUTSIDE: Some work is done outside global transaction")
	b := s.e.findBranch(c.Xid)
	if s.holdsTerminated() && b != s.prepared {
		return wire.End{}, outside
	}
	for start := time.Now(); b != nil; b = s.e.findBranch(c.Xid) {
		end, settled, err := s.decideBranch(r, c, b, outside)
		// Its client may have hung up a moment ago, and must not hear that the branch is unknown.
		if settled || time.Since(start) > 100*time.Millisecond || !s.e.pause(time.Millisecond) {
			return end, err
		}
	}
	return s.send(r, 0, r.Sink)
}

func (s *Session) decideBranch(r *Request, c rewriter.XACommand, b *branch, outside *wire.Error) (end wire.End, settled bool, err error) {
	b.deciding.Lock()
	defer b.deciding.Unlock()
	s.e.mu.Lock()
	current, terminated, owner, leaving := s.e.branches[s.e.xidKey(b.xid)] == b, b.txn, b.owner, b.leaving
	s.e.mu.Unlock()
	tryLater := func(err error) error {
		return wire.Errorf(codeXAState, "XAER_RMFAIL: bstproxy cannot record the decision now; try again (%s)", err.Error())
	}
	if !current || terminated == nil {
		if leaving != 0 {
			if err := s.e.helpers.with(func(c *conn) error { return s.e.awaitGone(c, int64(leaving), 10*time.Second) }); err != nil {
				return end, true, tryLater(err)
			}
		}
		end, err = s.send(r, 0, r.Sink)
		code := wire.Code(failureOf(end, err))
		if err == nil && (code == 0 || code == codeXARolledBack) {
			s.e.dismiss(b)
		}
		return end, code != codeUnknownXid || owner == nil || owner == s, err
	}
	switch {
	case s.inTransaction():
		return end, true, outside
	case c.Option != "":
		return end, true, wire.Errorf(codeXAInvalid, "XAER_INVAL: Invalid arguments (or unsupported command)")
	}
	decision := condition.Abort
	if c.Verb == "COMMIT" {
		decision = condition.Commit
	}
	if err := s.e.decide(b, terminated, decision); err != nil {
		return end, true, tryLater(err)
	}
	s.e.awaitFold(terminated)
	s.owed = &diagnostics{warnings: []wire.Row{}}
	return s.success(), true, nil
}

// xaRecover adds the terminated branches to the backend's own list.
func (s *Session) xaRecover(r *Request, option string) (wire.End, error) {
	var rows []wire.Row
	spool := &wire.Spool{Limit: 1 << 20}
	defer spool.Close()
	var terminated []*branch
	s.e.handover.RLock()
	end, err := s.send(r, 0, spool)
	for _, b := range s.e.allBranches() {
		if _, t := s.e.standing(b); t != nil {
			terminated = append(terminated, b)
		}
	}
	s.e.handover.RUnlock()
	if err != nil || end.Err != nil || len(terminated) == 0 {
		return end, cmp.Or(err, spool.Replay(r.Sink))
	}
	list := &wire.RowSink{Binary: r.Binary, OnRow: func(row wire.Row) error {
		rows = append(rows, row)
		return nil
	}}
	if err := spool.Replay(list); err != nil {
		return end, err
	}
	slices.SortFunc(terminated, func(a, b *branch) int { return cmp.Compare(a.id, b.id) })
	for _, b := range terminated {
		x := b.xid
		rows = append(rows, wire.Row{
			wire.IntValue(x.FormatID, r.Binary), wire.IntValue(int64(len(x.Gtrid)), r.Binary),
			wire.IntValue(int64(len(x.Bqual)), r.Binary), append([]byte{}, recoverData(x, option)...),
		})
	}
	return s.backend.WriteResult(r.Sink, list.Columns, rows, r.Binary)
}

// recoverData spells an xid as the backends do in the last column of XA RECOVER.
func recoverData(x rewriter.Xid, option string) string {
	switch option {
	case "CONVERT XID":
		return fmt.Sprintf("0x%X", x.Gtrid+x.Bqual)
	case "FORMAT = SQL":
	default:
		return x.Gtrid + x.Bqual
	}
	format := "'%s'"
	if strings.ContainsFunc(x.Gtrid+x.Bqual, func(r rune) bool { return r < ' ' || r > 'z' || strings.ContainsRune(hexInRecover, r) }) {
		format = "X'%x'"
	}
	data := fmt.Sprintf(format, x.Gtrid)
	if x.Bqual != "" || x.FormatID != 1 {
		data += "," + fmt.Sprintf(format, x.Bqual)
	}
	if x.FormatID != 1 {
		data += fmt.Sprint(",", x.FormatID)
	}
	return data
}

// hexInRecover has the printable characters that make MariaDB show an xid in hex.
const hexInRecover = "'\"\\"
