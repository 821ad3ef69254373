package relay_test

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/go-mysql-org/go-mysql/mysql"
)

// client sends commands, and keeps every reply as it came.
type client struct {
	*socket
	id         uint32
	salt       []byte
	plugin     string // the server's default
	sealed     int    // how often it has had to send its password
	classicEOF bool
	file       []string // the packets with which it answers LOAD DATA LOCAL
	replies    []*reply
}

func (c *client) newReply(to string) *reply {
	r := &reply{client: c, to: fmt.Sprintf("%.200s", to)}
	c.replies = append(c.replies, r)
	return r
}

func (c *client) command(command byte, argument string) *reply {
	c.t.Helper()
	c.send(command, []byte(argument))
	return c.newReply(fmt.Sprintf("command %d %.200q", command, argument)).readResults()
}

func (c *client) query(sql string) *reply {
	c.t.Helper()
	return c.start(sql).readResults()
}

// start sends a query, and leaves its reply unread.
func (c *client) start(sql string) *reply {
	c.t.Helper()
	c.send(mysql.COM_QUERY, []byte(sql))
	return c.newReply(sql)
}

// do runs queries that must succeed.
func (c *client) do(queries ...string) {
	c.t.Helper()
	for _, sql := range queries {
		c.query(sql).succeeds()
	}
}

// statement is a prepared statement, whose parameters are all strings.
type statement struct {
	*client
	sql    string
	handle []byte
	long   map[int]bool
	bound  bool
	cursor byte
}

func (c *client) prepare(sql string) *statement {
	c.t.Helper()
	st, r := c.tryPrepare(sql)
	r.succeeds()
	return st
}

// tryPrepare returns no statement if it is refused.
func (c *client) tryPrepare(sql string) (*statement, *reply) {
	c.t.Helper()
	c.send(mysql.COM_STMT_PREPARE, []byte(sql))
	r := c.newReply("prepare " + sql)
	header := r.next()
	if errorCode(header) != 0 {
		return nil, r
	}
	st := &statement{client: c, sql: sql, handle: slices.Clone(header[1:5]), long: map[int]bool{}}
	clear(header[1:5]) // the server's own numbering
	for _, at := range []int{7, 5} {
		count := int(binary.LittleEndian.Uint16(header[at:]))
		if count > 0 && c.classicEOF {
			count++
		}
		for range count {
			r.next()
		}
	}
	return st, r
}

const null = "\x00NULL"

func (st *statement) execute(params ...string) *reply {
	st.t.Helper()
	packet := slices.Concat(st.handle, []byte{st.cursor, 1, 0, 0, 0})
	if len(params) > 0 {
		nulls, types, values := make([]byte, (len(params)+7)/8), []byte{1}, []byte{}
		for i, p := range params {
			if types = append(types, mysql.MYSQL_TYPE_STRING, 0); p == null {
				nulls[i/8] |= 1 << (i % 8)
			} else if !st.long[i] {
				values = append(values, withLength(p)...)
			}
		}
		if st.bound { // as libmysql does, it sends the types only once
			types = []byte{0}
		}
		packet = slices.Concat(packet, nulls, types, values)
	}
	st.bound = true
	clear(st.long)
	st.send(mysql.COM_STMT_EXECUTE, packet)
	r := st.newReply("execute " + st.sql)
	r.cursor = st.cursor != 0
	return r.readResults()
}

func (st *statement) sendLong(param int, chunk string) {
	st.t.Helper()
	st.long[param] = true
	st.send(mysql.COM_STMT_SEND_LONG_DATA, slices.Concat(st.handle, []byte{byte(param), 0}, []byte(chunk)))
}

func (st *statement) fetch(rows byte) *reply {
	st.t.Helper()
	st.send(mysql.COM_STMT_FETCH, slices.Concat(st.handle, []byte{rows, 0, 0, 0}))
	return st.newReply("fetch " + st.sql).readRows()
}

func (st *statement) reset() *reply {
	st.t.Helper()
	clear(st.long)
	st.send(mysql.COM_STMT_RESET, st.handle)
	return st.newReply("reset " + st.sql).readResults()
}

func (st *statement) deallocate() { st.send(mysql.COM_STMT_CLOSE, st.handle) }
