package abi

// These read several keys, and return a [StatePage]. Like [OpStateGet] they see
// the handler's own writes, and what they read is checked at commit.
const (
	OpStateList    Op = 11 // takes a [StateQuery] with no Filter or Sort; After is a key
	OpStateQuery   Op = 12 // takes a [StateQuery]; After is an earlier page's Next
	OpStateGetMany Op = 13 // takes a [StateKeys]; the page has an entry for each key that is there
)

// StateQuery asks for keys that have a prefix.
type StateQuery struct {
	Store, Prefix, After string
	Limit                int64
	// Filter is JSON, in the form that [OpFilter] returns.
	Filter []byte
	// Sort names attributes, each after a "-" to sort descending.
	Sort []string
}

func (f *StateQuery) fields(c *codec) {
	c.string(1, &f.Store)
	c.string(2, &f.Prefix)
	c.string(3, &f.After)
	c.int(4, &f.Limit)
	c.bytes(5, &f.Filter)
	c.strings(6, &f.Sort)
}

// StateKeys names values.
type StateKeys struct {
	Store string
	Keys  []string
}

func (f *StateKeys) fields(c *codec) {
	c.string(1, &f.Store)
	c.strings(2, &f.Keys)
}

// StatePage is some keys with their values. Next is empty at the end.
type StatePage struct {
	Entries []StateEntry
	Next    string
}

func (f *StatePage) fields(c *codec) {
	list(c, 1, &f.Entries)
	c.string(2, &f.Next)
}

// StateEntry is a key with its value.
type StateEntry struct {
	Key   string
	Value []byte
	ETag  string // empty for a value that this handler wrote
}

func (f *StateEntry) fields(c *codec) {
	c.string(1, &f.Key)
	c.bytes(2, &f.Value)
	c.string(3, &f.ETag)
}
