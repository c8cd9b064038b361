package berth

import (
	"encoding/json"
	"fmt"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// SQL names a state store on PostgreSQL, in whose database the app has tables of its own. It needs a grant.
// The statements commit together with the handler's state, events and acknowledgement.
//
//	var open []Ticket
//	err := berth.SQL("statestore").Query(&open, "SELECT id, title FROM tickets WHERE $1 AND status = $2", berth.Where(allowed), "open")
//
// Arguments and rows pass as encoding/json would have them.
type SQL string

// Where is an argument that stands for a condition: a filter from [Access.Filter], over columns that have its attributes' names.
type Where json.RawMessage

// Exec runs a statement, and returns how many rows it changed. One that fails changes nothing, and the handler may go on.
func (db SQL) Exec(statement string, args ...any) (rows int64, err error) {
	result, err := db.run(statement, args)
	return result.Count, err
}

// Query runs a statement, and decodes its rows into a slice of structs or maps, by their columns' names.
func (db SQL) Query(rows any, statement string, args ...any) error {
	result, err := db.run(statement, args)
	if err != nil {
		return err
	}
	return json.Unmarshal(result.Rows, rows)
}

// QueryRow is Query for the first row alone, if there is one.
func (db SQL) QueryRow(row any, statement string, args ...any) (found bool, err error) {
	var rows []json.RawMessage
	if err := db.Query(&rows, statement, args...); err != nil || len(rows) == 0 {
		return false, err
	}
	return true, json.Unmarshal(rows[0], row)
}

func (db SQL) run(text string, args []any) (result abi.StatementResult, err error) {
	statement := abi.Statement{Store: string(db), Text: text, Args: make([]abi.StatementArg, len(args))}
	for i, arg := range args {
		if condition, is := arg.(Where); is {
			statement.Args[i] = abi.StatementArg{Value: condition, Filter: true}
		} else if statement.Args[i].Value, err = json.Marshal(arg); err != nil {
			return result, fmt.Errorf("argument %d: %w", i+1, err)
		}
	}
	err = link.Call(abi.OpSQL, &statement, &result)
	return result, err
}
