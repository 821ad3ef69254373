package sites_test

import "testing"

// The transfer in doubt may have held the same lock, and its successor would then rely on what it wrote.
func TestALockAtOneSiteMakesReadsAtTheOthersCertain(t *testing.T) {
	s := newScene(t, presumedAbort, brief, "store", "hq", "depot")
	x := s.holdAt(s.Site("hq").ToServer.Before, "XA PREPARE")
	s.Site("store").Kill()
	x.release()
	s.awaitDoubt("hq", "terminated", "")
	const read = "SELECT n FROM hq.account WHERE id = 1"
	for _, origin := range []string{"hq", "depot"} {
		c := s.client(origin).Do("BEGIN", "SELECT n FROM depot.account WHERE id = 1")
		c.Want("0", read)
		c.Do("ROLLBACK", "BEGIN", "SELECT n FROM depot.account WHERE id = 1 FOR UPDATE").Waits(read)
		c.Want("0", "SELECT n FROM hq.account WHERE id = 2")
		c.Do("ROLLBACK", "BEGIN").Want("0", read)
		c.Do("ROLLBACK").Close()
	}
	s.start("store")
	s.want(x, rolledBack)
}
