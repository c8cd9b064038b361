package abi

// OpVar takes a [VarName] and returns a [Var]. Start-up code may use it too.
const OpVar Op = 15

// VarName names one of the vars that an app was deployed with.
type VarName struct {
	Name string
}

func (f *VarName) fields(c *codec) {
	c.string(1, &f.Name)
}

// Var is a var's value, if the app has one of that name.
type Var struct {
	Found bool
	Value string
}

func (f *Var) fields(c *codec) {
	c.bool(1, &f.Found)
	c.string(2, &f.Value)
}

// PrincipalHeader is on a [Request] of the public whose token the host has verified. It holds
// a JSON object: "id", "roles", and the token's claims as "attr". No caller can set it.
const PrincipalHeader = "Berth-Principal"
