package relay_test

import (
	"testing"

	"github.com/go-mysql-org/go-mysql/mysql"
)

func TestPreparedStatements(t *testing.T) {
	same(t, func(c *visit) {
		insert, read := c.prepare("INSERT INTO t VALUES (?, ?, ?)"), c.prepare("SELECT *, ? FROM t WHERE id >= ?")
		insert.execute("4", "40", null).succeeds()
		insert.execute("5", "50", "").succeeds()
		insert.execute("5", "50", "again").fails(1062)
		read.execute("x", "2").hasRows(4)
		read.execute(null, "9").hasRows(0)
		c.prepare("SELECT ?, ?, ?, ?, ?, ?, ?, ?, ?").execute("1", null, "3", "4", "5", "6", "7", null, null).hasRows(1)
		c.command(mysql.COM_STMT_PREPARE, "SELECT * FROM missing").fails(1146)
		c.command(mysql.COM_STMT_PREPARE, "SELECT 1; SELECT 2").fails(1064)

		c.do("PREPARE named FROM 'SELECT v FROM t WHERE id = ?'", "SET @id = 2")
		c.query("EXECUTE named USING @id").gives("20")

		// A statement keeps the schema in which it was prepared.
		c.do("USE mysql")
		read.execute("x", "5").hasRows(1)

		read.deallocate()
		read.execute("x", "2").fails(1243).reworded() // the message has the id
		read.fetch(1).fails(1243).reworded()
		read.reset().fails(1243).reworded()
	})
}

func TestUnknownStatement(t *testing.T) {
	sameIn(t, modes[:1], func(c *visit) {
		const id = "\x00\x00\x00\x70"
		c.command(mysql.COM_STMT_EXECUTE, id+"\x00\x01\x00\x00\x00").fails(1243).reworded()
		c.command(mysql.COM_STMT_FETCH, id+"\x01\x00\x00\x00").fails(1243).reworded()
		c.command(mysql.COM_STMT_RESET, id).fails(1243).reworded()
		c.send(mysql.COM_STMT_CLOSE, []byte(id))
		c.query("SELECT 1").gives("1")
	})
}

func TestPreparedCommit(t *testing.T) {
	same(t, func(c *visit) {
		commit := c.prepare("COMMIT")
		c.do("BEGIN")
		c.prepare("UPDATE t SET v = ? WHERE id = 1").execute("11").inTransaction(true)
		commit.execute().inTransaction(false)
		c.another().query("SELECT v FROM t WHERE id = 1 FOR UPDATE").gives("11")
	})
}

func TestCursors(t *testing.T) {
	sameAnywhere(t, func(c *visit) {
		st := c.prepare("SELECT * FROM t WHERE id >= ?")
		st.cursor = mysql.CURSOR_TYPE_READ_ONLY
		st.execute("1").hasRows(0)
		st.fetch(2).hasRows(2)
		c.query("SELECT COUNT(*) FROM t").gives("3")
		st.fetch(2).hasRows(1)
		st.fetch(2).fails(1421).reworded() // the message has the id
		st.execute("2").hasRows(0)
		st.reset().succeeds()
		st.fetch(1).fails(1421).reworded()

		locking := c.prepare("SELECT id FROM t FOR UPDATE")
		locking.cursor = mysql.CURSOR_TYPE_READ_ONLY
		locking.execute().hasRows(0)
		locking.fetch(9).hasRows(3)

		write := c.prepare("DELETE FROM t WHERE id = 1")
		write.cursor = mysql.CURSOR_TYPE_READ_ONLY
		write.execute().succeeds()
	})
}

func TestLongData(t *testing.T) {
	sameAnywhere(t, func(c *visit) {
		st := c.prepare("INSERT INTO big VALUES (?, ?)")
		st.sendLong(1, "one, ")
		c.query("SELECT 1").gives("1")
		st.sendLong(1, "two")
		st.execute("1", "").succeeds()
		st.execute("2", "inline").succeeds()
		st.sendLong(1, "dropped")
		st.reset().succeeds()
		st.execute("3", "kept").succeeds()
		st.sendLong(1, "")
		st.execute("4", "").succeeds()
		c.query("SELECT * FROM big").gives("1,one, two; 2,inline; 3,kept; 4,")
		st.sendLong(7, "for no parameter")
		st.execute("5", "").fails(1210).reworded()
	})
}
