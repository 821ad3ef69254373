package xa_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/go-mysql-org/go-mysql/client"
	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/testbed"
)

// protocol is a way to send a statement.
type protocol string

const (
	asText     protocol = "text"
	asPrepared protocol = "prepared"
	asDynamic  protocol = "dynamic" // by PREPARE and EXECUTE
)

var protocols = []protocol{asText, asPrepared, asDynamic}

// observer is a connection that sees status flags and column definitions, which database/sql hides.
type observer struct {
	*client.Conn
	t        *testing.T
	protocol protocol
}

func observe(t *testing.T, addr, schema string, p protocol) *observer {
	t.Helper()
	return observeAs(t, testbed.App, addr, schema, p)
}

func observeAs(t *testing.T, account testbed.Account, addr, schema string, p protocol) *observer {
	t.Helper()
	c, err := client.Connect(addr, account.User, account.Password, schema, func(c *client.Conn) error { return c.SetCollation("utf8mb4_general_ci") })
	if err != nil {
		t.Fatal(err)
	}
	o := &observer{c, t, p}
	t.Cleanup(o.hangUp)
	return o
}

func (o *observer) hangUp() { _ = o.Close() } // it may be closed

// send falls back on text, as drivers do, for what the server cannot prepare.
func (o *observer) send(sql string) (*mysql.Result, error) {
	result, err := o.sendAs(o.protocol, sql)
	if code(err) == mysql.ER_UNSUPPORTED_PS {
		return o.Execute(sql)
	}
	return result, err
}

func (o *observer) sendAs(p protocol, sql string) (*mysql.Result, error) {
	switch p {
	case asPrepared:
		statement, err := o.Prepare(sql)
		if err != nil {
			return nil, err
		}
		defer statement.Close()
		return statement.Execute()
	case asDynamic:
		if _, err := o.Execute("PREPARE s FROM '" + mysql.Escape(sql) + "'"); err != nil {
			return nil, err
		}
		return o.Execute("EXECUTE s")
	default:
		return o.Execute(sql)
	}
}

func (o *observer) do(statements ...string) {
	o.t.Helper()
	for _, sql := range statements {
		if _, err := o.send(sql); err != nil {
			o.t.Fatalf("%s: %v", sql, err)
		}
	}
}

func code(err error) uint16 {
	if refusal, ok := errors.AsType[*mysql.MyError](err); ok {
		return refusal.Code
	}
	return 0
}

// reply is all that a client learns of a statement. Of its rows, only those that keep accepts are shown.
func (o *observer) reply(sql string, keep func(row string) bool) string {
	o.t.Helper()
	result, err := o.send(sql)
	if refusal, ok := errors.AsType[*mysql.MyError](err); ok {
		if err := o.Ping(); err != nil {
			o.t.Fatalf("after %s: %v", sql, err)
		}
		return fmt.Sprintf("error %d (%s), in transaction: %t", refusal.Code, refusal.State, o.IsInTransaction())
	}
	if err != nil {
		o.t.Fatalf("%s: %v", sql, err)
	}
	reply := fmt.Sprintf("ok, in transaction: %t", result.Status&mysql.SERVER_STATUS_IN_TRANS != 0)
	if result.Resultset == nil {
		return reply
	}
	for _, f := range result.Fields {
		reply += fmt.Sprintf(", column %s of type %d", f.Name, f.Type)
	}
	var rows []string
	for _, values := range result.Values {
		var row []string
		for _, v := range values {
			row = append(row, v.String())
		}
		if text := strings.Join(row, " "); keep(text) {
			rows = append(rows, fmt.Sprintf("\n%q", text))
		}
	}
	slices.Sort(rows)
	return reply + strings.Join(rows, "")
}

// command sends a packet that has OK for a reply, after any authentication without a password.
func (o *observer) command(packet []byte) []byte {
	o.t.Helper()
	reply, err := o.tryCommand(packet)
	if err != nil {
		o.t.Fatal(err)
	}
	return reply
}

func (o *observer) accepts(packet []byte) bool {
	_, err := o.tryCommand(packet)
	return err == nil
}

func (o *observer) tryCommand(packet []byte) ([]byte, error) {
	for o.ResetSequence(); ; packet = nil {
		if err := o.WritePacket(append(make([]byte, 4), packet...)); err != nil {
			return nil, err
		}
		switch reply, err := o.ReadPacket(); {
		case err != nil || reply[0] == mysql.OK_HEADER:
			return reply, err
		case reply[0] == mysql.ERR_HEADER:
			return nil, fmt.Errorf("the reply is %q", reply)
		}
	}
}
