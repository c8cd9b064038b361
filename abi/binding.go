package abi

// CallBinding takes a [BindingEvent] and returns a [BindingReply]. After an [Error] the event
// comes again, if its source can do that, unless the code is [CodeDrop].
const CallBinding Call = 40

// Binding operations. Each needs a grant.
const (
	OpBinding      Op = 40 // takes a [BindingRequest], returns a [BindingReply]
	OpBindingLater Op = 41 // takes a [BindingLater], returns an empty frame
)

// BindingEvent is an event of an input binding.
type BindingEvent struct {
	Handler     int64 // index in the manifest
	Name        string
	Data        []byte
	Metadata    []Pair
	ContentType string
	// ID is the same in each delivery of the event. It is empty if the source has none.
	ID string
}

func (f *BindingEvent) fields(c *codec) {
	c.int(1, &f.Handler)
	c.string(2, &f.Name)
	c.bytes(3, &f.Data)
	list(c, 4, &f.Metadata)
	c.string(5, &f.ContentType)
	c.string(6, &f.ID)
}

// BindingRequest is one operation on an output binding.
type BindingRequest struct {
	Name, Operation string
	Data            []byte
	Metadata        []Pair
}

func (f *BindingRequest) fields(c *codec) {
	c.string(1, &f.Name)
	c.string(2, &f.Operation)
	c.bytes(3, &f.Data)
	list(c, 4, &f.Metadata)
}

// BindingReply is an output binding's answer, or a handler's answer to an input's event.
type BindingReply struct {
	Data        []byte
	Metadata    []Pair
	ContentType string
}

func (f *BindingReply) fields(c *codec) {
	c.bytes(1, &f.Data)
	list(c, 2, &f.Metadata)
	c.string(3, &f.ContentType)
}

// BindingLater is a request that is stored with a handler's effects. Its retries are as for a [Later].
type BindingLater struct {
	Request     BindingRequest
	OwnRetries  bool
	RetryMillis int64
	MaxRetries  int64
}

func (f *BindingLater) fields(c *codec) {
	f.Request.fields(c)
	c.bool(100, &f.OwnRetries)
	c.int(101, &f.RetryMillis)
	c.int(102, &f.MaxRetries)
}
