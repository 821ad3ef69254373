package engine

import (
	"strings"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/wire"
)

// The backend's error numbers that the engine acts on or gives.
const (
	codeRecordChanged  = mysql.ER_CHECKREAD
	codeDuplicate      = mysql.ER_DUP_ENTRY
	codeSyntax         = mysql.ER_PARSE_ERROR
	codeNoSuchThread   = mysql.ER_NO_SUCH_THREAD
	codeNoTable        = mysql.ER_NO_SUCH_TABLE
	codeLockWait       = mysql.ER_LOCK_WAIT_TIMEOUT
	codeDeadlock       = mysql.ER_LOCK_DEADLOCK
	codeDenied         = mysql.ER_SPECIFIC_ACCESS_DENIED_ERROR
	codeWrongValue     = mysql.ER_WRONG_VALUE_FOR_VAR
	codeUnsupported    = mysql.ER_NOT_SUPPORTED_YET
	codeInterrupted    = mysql.ER_QUERY_INTERRUPTED
	codeGeneral        = mysql.ER_UNKNOWN_ERROR
	codeUnknownXid     = mysql.ER_XAER_NOTA
	codeXAError        = mysql.ER_XAER_RMERR
	codeXAInvalid      = mysql.ER_XAER_INVAL
	codeXAState        = mysql.ER_XAER_RMFAIL
	codeXAOutside      = mysql.ER_XAER_OUTSIDE
	codeXARolledBack   = mysql.ER_XA_RBROLLBACK
	codeXADuplicate    = mysql.ER_XAER_DUPID
	codeWrongSchema    = mysql.ER_TRG_IN_WRONG_SCHEMA
	codeReadOnlyTxn    = mysql.ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION
	codePasswordExpiry = mysql.ER_MUST_CHANGE_PASSWORD
	codeStatementTime  = 1969 // MariaDB's
	codeExecutionTime  = 3024 // MySQL's
	codeNoWait         = 3572
	codeTemporaryInXA  = 4091
)

// circumstantial reports whether an error comes of locks, limits or the state
// of the transaction, and so says nothing about the rows of an outcome.
func circumstantial(code uint16) bool {
	const connectionKilled = 1927
	switch code {
	case codeRecordChanged, codeLockWait, codeDeadlock, codeInterrupted, codeXAState, codeNoWait, mysql.ER_XA_RBDEADLOCK,
		mysql.ER_FILSORT_ABORT, mysql.ER_TABLE_DEF_CHANGED, connectionKilled, codeStatementTime, codeExecutionTime:
		return true
	}
	return false
}

// constraintViolation reports whether a key or foreign key refused the statement.
func constraintViolation(code uint16) bool {
	switch code {
	case codeDuplicate, mysql.ER_DUP_KEY, mysql.ER_DUP_ENTRY_WITH_KEY_NAME, mysql.ER_NO_REFERENCED_ROW, mysql.ER_ROW_IS_REFERENCED,
		mysql.ER_ROW_IS_REFERENCED_2, mysql.ER_NO_REFERENCED_ROW_2,
		mysql.ER_FOREIGN_DUPLICATE_KEY_WITH_CHILD_INFO, mysql.ER_FOREIGN_DUPLICATE_KEY_WITHOUT_CHILD_INFO:
		return true
	}
	return false
}

// discreet leaves out the text of an error that may quote a row, since it may reach the log or the status.
func discreet(e *wire.Error) *wire.Error {
	if strings.HasPrefix(e.State, "22") || constraintViolation(e.Code) || e.Code == mysql.WARN_DATA_TRUNCATED || e.Code == mysql.ER_TRUNCATED_WRONG_VALUE_FOR_FIELD {
		return &wire.Error{Code: e.Code, State: e.State, Message: "the backend has refused a row's values"}
	}
	return e
}

// neverRan reports whether the backend refused a statement before it touched a row.
func neverRan(code uint16) bool {
	return code == codeSyntax || code == mysql.ER_TABLEACCESS_DENIED_ERROR || code == mysql.ER_COLUMNACCESS_DENIED_ERROR
}
