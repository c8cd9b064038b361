package abi

// State operations. Writes are held back until the handler commits.
const (
	OpStateGet   Op = 1 // takes a [StateKey], returns a [StateItem]
	OpStateWrite Op = 2 // takes a [StateWrite], returns an empty frame
)

// StateKey names a value.
type StateKey struct {
	Store, Key string
}

func (f *StateKey) fields(c *codec) {
	c.string(1, &f.Store)
	c.string(2, &f.Key)
}

// StateItem is a value as the handler sees it, its own writes included.
type StateItem struct {
	Found bool
	Value []byte
	ETag  string // empty for a value that this handler wrote
}

func (f *StateItem) fields(c *codec) {
	c.bool(1, &f.Found)
	c.bytes(2, &f.Value)
	c.string(3, &f.ETag)
}

// StateWrite sets or deletes a value.
type StateWrite struct {
	Store, Key string
	Value      []byte
	Delete     bool
	// TTLSeconds sets the expiry. 0 leaves it as it is, and -1 removes it.
	TTLSeconds int64
}

func (f *StateWrite) fields(c *codec) {
	c.string(1, &f.Store)
	c.string(2, &f.Key)
	c.bytes(3, &f.Value)
	c.bool(4, &f.Delete)
	c.int(5, &f.TTLSeconds)
}
