// Package door is the tier of front doors. A door only translates: it turns a
// protocol's request into a call on a building block, and a fault into that
// protocol's status. Each file of a door registers one block's routes.
//
// It may import block and the tiers below that.
package door
