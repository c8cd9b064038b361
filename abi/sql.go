package abi

// OpSQL takes a [Statement] and returns a [StatementResult]. It runs at once, in a
// database transaction that commits with the rest of the handler's work. It needs a grant.
const OpSQL Op = 60

// Statement is SQL for the app's own tables, in the database of a state store.
type Statement struct {
	Store, Text string
	// Args are those of $1, $2 and so on.
	Args []StatementArg
}

func (f *Statement) fields(c *codec) {
	c.string(1, &f.Store)
	c.string(2, &f.Text)
	list(c, 3, &f.Args)
}

// StatementArg is the value of a parameter, as JSON.
type StatementArg struct {
	Value []byte
	// Filter says that Value is in the form that [OpFilter] returns, and that the parameter stands for that condition.
	Filter bool
}

func (f *StatementArg) fields(c *codec) {
	c.bytes(1, &f.Value)
	c.bool(2, &f.Filter)
}

// StatementResult is what a statement returned.
type StatementResult struct {
	// Rows is a JSON array, with an object for each row.
	Rows []byte
	// Count is how many rows were returned or changed.
	Count int64
}

func (f *StatementResult) fields(c *codec) {
	c.bytes(1, &f.Rows)
	c.int(2, &f.Count)
}
