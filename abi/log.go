package abi

// OpLog takes a [Log] and returns an empty frame.
const OpLog Op = 7

// Log is a line for the host's log.
type Log struct {
	Level   int64 // as in log/slog: -4 debug, 0 info, 4 warning, 8 error
	Message string
}

func (f *Log) fields(c *codec) {
	c.int(1, &f.Level)
	c.string(2, &f.Message)
}
