package berthtest

import (
	"encoding/json"
	"errors"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
)

// Database stands in for the app's tables, since the fake host runs no SQL. It gets each statement with its
// arguments as JSON, and returns a value for each row that the statement returns or changes.
type Database func(statement string, args []json.RawMessage) (rows []any, err error)

// SetDatabase has database answer the statements for a store, and grants them to the guest.
func (h *Host) SetDatabase(store berth.SQL, database Database) { h.databases[store] = database }

func init() {
	provide(abi.OpSQL, func(h *Host, in *abi.Statement) (abi.Frame, *abi.Error) {
		database := h.databases[berth.SQL(in.Store)]
		if database == nil {
			return nil, failure(abi.CodeDenied, "SQL on %s is not granted: add it with SetDatabase", in.Store)
		}
		args := make([]json.RawMessage, len(in.Args))
		for i, arg := range in.Args {
			args[i] = arg.Value
		}
		rows, err := database(in.Text, args)
		encoded, unencodable := json.Marshal(append([]any{}, rows...))
		if err := errors.Join(err, unencodable); err != nil {
			return nil, failure(abi.CodeInvalid, "%v", err)
		}
		return &abi.StatementResult{Rows: encoded, Count: int64(len(rows))}, nil
	})
}
