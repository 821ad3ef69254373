package backup_test

import (
	"strings"
	"testing"
)

const triggers = "SELECT trigger_name, SUBSTRING_INDEX(action_statement, ':', 1) FROM information_schema.triggers WHERE trigger_schema = 'bank'"

func TestRestore(t *testing.T) {
	t.Parallel()
	source, target := newHost(t), newHost(t)
	saga(t, source).tell(t, source)
	dump := source.dump(t, whole...)

	t.Run("on a new server", func(t *testing.T) {
		target.restore(t, dump)
		carryOn(t, target, outcome{"a", "c"})
		target.root(t).Want(source.root(t).Result(triggers), triggers)
	})
	t.Run("on top of an install that has gone on", func(t *testing.T) {
		play(target.bank(t), act{"later", []string{"UPDATE mirror SET n = -1"}})
		target.KillProxy()
		target.restore(t, dump)
		carryOn(t, target, outcome{"b"})
	})
	t.Run("without triggers", func(t *testing.T) {
		target.wipe(t)
		target.restore(t, source.dump(t, append(whole, "--skip-triggers")...))
		carryOn(t, target, outcome{"a", "b"})
	})
	t.Run("without the account that defined the triggers", func(t *testing.T) {
		target.wipe(t)
		target.restore(t, strings.ReplaceAll(dump, "DEFINER=`bstproxy`@", "DEFINER=`gone`@"))
		carryOn(t, target, nil)
	})
	t.Run("a dump through the proxy waits", func(t *testing.T) {
		source.root(t).Do("SET GLOBAL innodb_lock_wait_timeout = 1")
		if _, err := source.tryDump(t, source.Addr, whole...); err == nil || !strings.Contains(err.Error(), "1205") {
			t.Errorf("want a lock wait timeout: %v", err)
		}
	})
}
