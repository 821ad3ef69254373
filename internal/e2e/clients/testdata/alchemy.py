"""SQLAlchemy on PyMySQL, answering the requests that program_test.go describes.

It has two of its own, which use the ORM: `pay ACCOUNT AMOUNT` and `load ACCOUNT`.
"""

import itertools
import re
import os
import sys
from contextlib import contextmanager

import pymysql
import sqlalchemy
from sqlalchemy.ext.automap import automap_base
from sqlalchemy.orm import Session, load_only

DECODERS = {"i": int, "s": str, "b": bytes.fromhex, "n": lambda _: None}


class Client:
    def __init__(self, driver, host, port, schema):
        login = os.environ["DB_USER"] + ":" + os.environ["DB_PASSWORD"]
        # With one connection in the pool, settings outlast a session.
        self.engine = sqlalchemy.create_engine(
            f"mysql+{driver}://{login}@{host}:{port}/{schema}?charset=utf8mb4&binary_prefix=true",
            pool_size=1,
            max_overflow=0,
        )
        sqlalchemy.event.listen(self.engine, "prepare_twophase", self.note_xid)
        base = automap_base()
        base.prepare(autoload_with=self.engine, generate_relationship=lambda *_, **__: None)
        self.Account, self.Entry = base.classes.account, base.classes.entry
        self.session = None
        self.xid = None

    def note_xid(self, _connection, xid):
        self.xid = xid

    @contextmanager
    def transaction(self):
        if self.session:
            yield self.session
        else:
            with Session(self.engine) as session, session.begin():
                yield session

    @staticmethod
    def execute(session, sql, fields):
        numbers = itertools.count()
        named = re.sub(r"\?", lambda _: f":p{next(numbers)}", sql)
        values = {f"p{i}": DECODERS[field[0]](field[1:]) for i, field in enumerate(fields)}
        return session.execute(sqlalchemy.text(named), values)

    def version(self):
        return f"SQLAlchemy {sqlalchemy.__version__}, PyMySQL {pymysql.__version__}"

    def read(self, sql, *fields):
        with self.transaction() as session:
            rows = self.execute(session, sql, fields)
            return "; ".join(",".join("NULL" if v is None else str(v) for v in row) for row in rows)

    def write(self, sql, *fields):
        with self.transaction() as session:
            result = self.execute(session, sql, fields)
            return f"{result.rowcount} affected" + (f", id {result.lastrowid}" if result.lastrowid else "")

    def pay(self, key, amount):
        with self.transaction() as session:
            account = session.get(self.Account, int(key), options=[load_only(self.Account.owner)], with_for_update=True)
            account.balance = self.Account.balance - int(amount)
            entry = self.Entry(account=account.id, amount=-int(amount))
            session.add(entry)
            session.flush()
            return f"{account.owner}, entry {entry.id}"

    def load(self, key):
        with self.transaction() as session:
            account = session.get(self.Account, int(key))
            return f"{account.owner},{account.balance}"

    def begin(self):
        self.session = Session(self.engine)

    def commit(self):
        self.finish("commit")

    def rollback(self):
        self.finish("rollback")

    def start(self, _name):
        # SQLAlchemy makes up the xid.
        self.session = Session(self.engine, twophase=True)

    def prepare(self):
        self.session.prepare()
        return self.xid

    def finish(self, decision):
        getattr(self.session, decision)()
        self.session = None

    def recover(self):
        with self.engine.connect() as connection:
            xids = connection.recover_twophase()
            return " ".join(sorted(x.decode() if isinstance(x, bytes) else x for x in xids))

    def decide(self, decision, xid):
        # Without autocommit, the server itself refuses to decide another connection's branch.
        with self.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            getattr(connection, decision + "_prepared")(xid, recover=True)


def main():
    sys.stdin.reconfigure(encoding="utf-8")
    sys.stdout.reconfigure(encoding="utf-8")
    client = Client(*sys.argv[1:])
    for line in sys.stdin:
        verb, *args = line.rstrip("\n").split("\t")
        try:
            reply = getattr(client, verb)(*args)
        except sqlalchemy.exc.DBAPIError as error:
            reply = f"error {error.orig.args[0]}"
        print("ok" if reply is None else reply, flush=True)


main()
