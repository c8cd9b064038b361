package abi

// CallDescribe takes an empty frame and returns a [Manifest].
// The guest can make no host calls during it.
const CallDescribe Call = 1

// Manifest declares what a guest handles.
type Manifest struct {
	// Routes are net/http.ServeMux patterns without a host, such as
	// "POST /orders/{id}". The host matches them.
	Routes        []string       `json:"routes,omitempty"`
	Subscriptions []Subscription `json:"subscriptions,omitempty"`
	// Jobs are names of jobs or, if they end in "*", prefixes of names.
	Jobs   []string    `json:"jobs,omitempty"`
	Actors []ActorType `json:"actors,omitempty"`
	// Hooks names the policy hooks that the module answers, such as [HookCheck].
	Hooks []string `json:"hooks,omitempty"`
	// Bindings are the names of input bindings.
	Bindings []string `json:"bindings,omitempty"`
	// Watches ask for the changes in configuration stores.
	Watches []ConfigurationKeys `json:"watches,omitempty"`
}

func (f *Manifest) fields(c *codec) {
	c.strings(1, &f.Routes)
	list(c, 2, &f.Subscriptions)
	c.strings(30, &f.Jobs)
	list(c, 31, &f.Actors)
	c.strings(40, &f.Bindings)
	list(c, 41, &f.Watches)
	c.strings(50, &f.Hooks)
}

// Subscription asks for a topic's events. Several may name one topic: an event
// goes to the first whose Match is true, or else to the one without a Match.
type Subscription struct {
	Pubsub          string `json:"pubsub"`
	Topic           string `json:"topic"`
	Match           string `json:"match,omitempty"` // CEL over "event"
	DeadLetterTopic string `json:"deadLetterTopic,omitempty"`
	Metadata        []Pair `json:"metadata,omitempty"`
}

func (f *Subscription) fields(c *codec) {
	c.string(1, &f.Pubsub)
	c.string(2, &f.Topic)
	c.string(3, &f.Match)
	c.string(4, &f.DeadLetterTopic)
	list(c, 5, &f.Metadata)
}
