package sql_test

import (
	"testing"
)

func TestPinnedInsertIDEndsWithItsStatement(t *testing.T) {
	const note = "CREATE TABLE note (id INT AUTO_INCREMENT PRIMARY KEY, body VARCHAR(9))"
	const add = "INSERT INTO note (body) VALUES ('new') ON DUPLICATE KEY UPDATE body = VALUES(body)"
	t.Run("after a success", func(t *testing.T) {
		d := schema(t, note, "INSERT INTO note (body) VALUES ('old')", "CREATE TABLE hits (id INT AUTO_INCREMENT PRIMARY KEY, n INT)")
		c := d.Proxy(impatient).Do("INSERT INTO hits (n) VALUES (0)")
		d.Doubt("t", "UPDATE hits SET n = n + 10 WHERE id = 1")
		c.Want("2 affected", "INSERT INTO hits VALUES (1, 1) ON DUPLICATE KEY UPDATE n = n + 1")
		c.Want("1 affected", add)
		c.Want("1,old; 2,new", "SELECT * FROM note")
	})
	t.Run("after a timeout", func(t *testing.T) {
		d := bank(t, note, "INSERT INTO note (body) VALUES ('old')", "CREATE TABLE audit (id INT AUTO_INCREMENT PRIMARY KEY, n INT)")
		d.Doubt("t", withdraw)
		c := d.Proxy(impatient)
		c.Waits("INSERT INTO audit (n) SELECT id FROM account WHERE balance = 90")
		c.Want("1 affected", add)
		c.Want("1,old; 2,new", "SELECT * FROM note")
	})
}

func TestInsertThatTimesOutKeepsLastInsertID(t *testing.T) {
	d := bank(t,
		"CREATE TABLE cart (id INT AUTO_INCREMENT PRIMARY KEY) AUTO_INCREMENT = 500",
		"CREATE TABLE line (id INT AUTO_INCREMENT PRIMARY KEY, cart INT, account INT, FOREIGN KEY (account) REFERENCES account (id))")
	d.Doubt("t", "DELETE FROM account WHERE id = 3")
	const insert = "INSERT INTO line (cart, account) VALUES (LAST_INSERT_ID(), 3)"
	c := d.Proxy(impatient).Do("INSERT INTO cart VALUES ()")
	c.Waits(insert)
	d.Decide("t", false)
	c.Want("1 affected", insert)
	c.Want("500", "SELECT cart FROM line")
}

func TestRoutineThatGeneratesAnIDInEachOutcomeWaits(t *testing.T) {
	d := bank(t, "CREATE TABLE audit (id INT AUTO_INCREMENT PRIMARY KEY, n INT)",
		"CREATE FUNCTION note() RETURNS INT MODIFIES SQL DATA BEGIN INSERT INTO audit (n) SELECT balance FROM account WHERE id = 1; RETURN 1; END")
	d.Doubt("t", withdraw)
	c := d.Proxy()
	c.Waits("SELECT note()")
	d.Decide("t", true)
	c.Want("", "SELECT * FROM audit")
}
