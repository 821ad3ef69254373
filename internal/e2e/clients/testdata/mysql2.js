// Node's mysql2, answering the requests that program_test.go describes.
'use strict';

const readline = require('node:readline');
const mysql = require('mysql2/promise');

const [style, host, port, database] = process.argv.slice(2);
const { DB_USER: user, DB_PASSWORD: password } = process.env;
const decoders = { i: Number, s: String, b: (hex) => Buffer.from(hex, 'hex'), n: () => null };

async function main() {
  const connection = await mysql.createConnection({ host, port: Number(port), user, password, database });
  const run = async (sql, fields) => {
    const [result] = await connection[style](sql, fields.map((field) => decoders[field[0]](field.slice(1))));
    return result;
  };
  // MySQL cannot prepare XA statements.
  const xa = async (verb, xid) => void (await connection.query(`XA ${verb} ?`, [xid]));
  let branch;

  const requests = {
    version: () => `mysql2 ${require('mysql2/package.json').version}, Node ${process.version}`,
    read: async (sql, ...fields) => (await run(sql, fields)).map((row) => Object.values(row).map((v) => v ?? 'NULL').join(',')).join('; '),
    write: async (sql, ...fields) => {
      const { affectedRows, insertId } = await run(sql, fields);
      return `${affectedRows} affected${insertId ? `, id ${insertId}` : ''}`;
    },
    begin: async () => void (await connection.beginTransaction()),
    commit: async () => void (await connection.commit()),
    rollback: async () => void (await connection.rollback()),
    start: (name) => xa('START', (branch = name)),
    prepare: async () => {
      await xa('END', branch);
      await xa('PREPARE', branch);
      return branch;
    },
    finish: (decision) => xa(decision, branch),
    decide: xa,
    recover: async () => {
      const [rows] = await connection.query('XA RECOVER');
      return rows.map((row) => String(row.data)).sort().join(' ');
    },
  };

  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [verb, ...args] = line.split('\t');
    try {
      console.log((await requests[verb](...args)) ?? 'ok');
    } catch (error) {
      if (!error.sqlState) throw error;
      console.log(`error ${error.errno}`);
    }
  }
  await connection.end();
}

main();
