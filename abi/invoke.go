package abi

// CallInvoke takes a [Request] and returns a [Response].
const CallInvoke Call = 2

// These take a [Request] and return a [Response]. They act at once.
const (
	OpInvoke Op = 4 // calls the app named by Peer
	OpFetch  Op = 5 // sends an HTTP request to the URL in Path
)

// Request is an HTTP-shaped call.
type Request struct {
	Method string
	Path   string // percent-encoded, with its leading slash
	Query  string // without the question mark
	Header []Pair
	Body   []byte
	// Peer is the calling app in a CallInvoke, and the app to call in an OpInvoke.
	Peer string

	// Route is the index of the manifest's route that matched, and Params holds
	// the decoded values of its wildcards.
	Route  int64
	Params []Pair

	// Tenant is whose call this is, if anyone's.
	Tenant string
}

func (f *Request) fields(c *codec) {
	c.string(1, &f.Method)
	c.string(2, &f.Path)
	c.string(3, &f.Query)
	list(c, 4, &f.Header)
	c.bytes(5, &f.Body)
	c.string(6, &f.Peer)
	c.int(7, &f.Route)
	list(c, 8, &f.Params)
	c.string(20, &f.Tenant)
}

// Response answers a [Request].
type Response struct {
	Status int64 // 0 means 200
	Header []Pair
	Body   []byte
	// Rollback discards the handler's effects. So does a status of 500 or more.
	Rollback bool
}

func (f *Response) fields(c *codec) {
	c.int(1, &f.Status)
	list(c, 2, &f.Header)
	c.bytes(3, &f.Body)
	c.bool(4, &f.Rollback)
}
