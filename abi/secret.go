package abi

// OpSecret takes a [SecretName] and returns a [Secret]. It needs a grant.
const OpSecret Op = 6

// SecretName names a secret.
type SecretName struct {
	Store, Name string
}

func (f *SecretName) fields(c *codec) {
	c.string(1, &f.Store)
	c.string(2, &f.Name)
}

// Secret holds a secret's values. A single value goes by the secret's name.
type Secret struct {
	Values []Pair
}

func (f *Secret) fields(c *codec) {
	list(c, 1, &f.Values)
}
