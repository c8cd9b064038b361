package meter

// A check burns fuel and yields when there is none left. One is placed
//
//   - at the head of every loop;
//   - wherever a path would otherwise run more than maxStretch instructions,
//     counting those of the functions that it calls and returns to;
//   - before an instruction whose work grows with its operand, where it burns fuel by size.
//
// A stretch can begin in one function and end in another. So every function
// keeps to two promises: it runs at most maxEdge instructions before its first
// check, and at most maxEdge after its last. A caller counts that much for a
// callee that it knows nothing of, which is what makes recursion pay on the way
// down and on the way back. For any other callee it counts what that one really runs.
const (
	fullTank   = 1 << 15
	maxStretch = 512
	maxEdge    = 128
)

// path sums up the worst of the ways in which control can reach a point.
// Its zero value also stands for a point that cannot be reached.
type path struct {
	stretch   int  // instructions since the last check, or since the function was entered
	unchecked bool // no check since the function was entered
}

func (p path) join(other path) path {
	return path{max(p.stretch, other.stretch), p.unchecked || other.unchecked}
}

// room is how many more instructions may run before a check.
func (p path) room() int {
	if p.unchecked {
		return maxEdge - p.stretch
	}
	return maxStretch - p.stretch
}

// summary is what a function adds to the stretches of its callers.
type summary struct {
	head int  // instructions before its first check or its return
	exit path // the ways in which it returns
}

var (
	// anyCallee is called through a table, or is still being metered.
	anyCallee = summary{head: maxEdge, exit: path{stretch: maxEdge, unchecked: true}}
	// hostCallee is an import. What it does is the host's to bound.
	hostCallee = summary{exit: path{unchecked: true}}
)

// after returns the path once a callee has returned.
func (p path) after(callee summary) path {
	if callee.exit.unchecked {
		return path{p.stretch + callee.exit.stretch, p.unchecked}
	}
	return callee.exit
}

// block is an open block, loop or if.
type block struct {
	loop    bool
	skipped path // into an if's else arm, or past an if that has none
	exit    path // the branches to the block's end
}
