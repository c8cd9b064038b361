package abi

// CallConfiguration takes a [Configuration] with the items that have changed, and returns an empty frame.
const CallConfiguration Call = 41

// OpConfiguration takes a [ConfigurationKeys] and returns a [Configuration].
const OpConfiguration Op = 42

// ConfigurationKeys names items in a configuration store, or all of them if it has no keys.
type ConfigurationKeys struct {
	Store    string   `json:"store"`
	Keys     []string `json:"keys,omitempty"`
	Metadata []Pair   `json:"metadata,omitempty"`
}

func (f *ConfigurationKeys) fields(c *codec) {
	c.string(1, &f.Store)
	c.strings(2, &f.Keys)
	list(c, 3, &f.Metadata)
}

// Configuration holds items in the order of their keys.
type Configuration struct {
	Items []ConfigurationItem
	// Handler, in a [CallConfiguration], is the index in the manifest.
	Handler int64
}

func (f *Configuration) fields(c *codec) {
	list(c, 1, &f.Items)
	c.int(2, &f.Handler)
}

// ConfigurationItem is one setting. A deleted one has only its key.
type ConfigurationItem struct {
	Key, Value, Version string
	Metadata            []Pair
}

func (f *ConfigurationItem) fields(c *codec) {
	c.string(1, &f.Key)
	c.string(2, &f.Value)
	c.string(3, &f.Version)
	list(c, 4, &f.Metadata)
}
