package redis

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	goredis "github.com/redis/go-redis/v9"

	"github.com/berth/berth/components"
)

var (
	errClosed  = errors.New("the connection is closed")
	errNotSent = components.WithFate(components.NotAttempted, errClosed)
	errHung    = components.WithFate(components.NotAttempted, errors.New("it has stopped answering"))
)

// awayCodes start the replies of a server that ran nothing, and may yet.
var awayCodes = []string{
	"LOADING", "READONLY", "MASTERDOWN", "CLUSTERDOWN", "TRYAGAIN", "MOVED", "ASK ", "BUSY ", "NOREPLICAS",
	"MISCONF", "NOAUTH", "WRONGPASS", "UNBLOCKED", "max number of clients",
}

// hasCode also finds a code within a script's error, where Redis 6 puts it.
func hasCode(err error, codes ...string) bool {
	reply, answered := errors.AsType[goredis.Error](err)
	return answered && slices.ContainsFunc(codes, func(code string) bool {
		return goredis.HasErrorPrefix(reply, code) || strings.Contains(reply.Error(), ": -"+code)
	})
}

func fateOf(err error) components.Fate {
	failure, isNet := errors.AsType[*net.OpError](err)
	_, answered := errors.AsType[goredis.Error](err)
	switch {
	case errors.Is(err, components.ErrInDoubt):
		return components.InDoubt
	case answered && strings.Contains(err.Error(), "non local key"): // a script met a key that has moved with its slot
		return components.NotAttempted
	case hasCode(err, awayCodes...), isNet && failure.Op == "dial", errors.Is(err, goredis.ErrPoolTimeout):
		return components.NotAttempted
	case answered:
		return components.Refused
	}
	return components.FateOf(err)
}

// explain names the server, and gives the error its fate.
func (p *pipe) explain(err error) error {
	hint := ""
	switch {
	case hasCode(err, "MOVED") && p.only != nil:
		hint = `; this is a Redis Cluster, so set redisType to "cluster"`
	case hasCode(err, "NOAUTH", "WRONGPASS"):
		hint = "; check redisUsername and redisPassword"
	case hasCode(err, "CROSSSLOT") || errors.Is(err, goredis.ErrCrossSlot):
		return needsOneSlot("a transaction's keys")
	case hasCode(err, "OOM"):
		return fmt.Errorf("the Redis at %s: %w: %w", p.name, components.ErrFull, err)
	}
	return components.WithFate(fateOf(err), fmt.Errorf("the Redis at %s: %w%s", p.name, err, hint))
}

func refused(format string, args ...any) error {
	return components.WithFate(components.Refused, fmt.Errorf(format, args...))
}

func needsOneSlot(what string) error {
	return fmt.Errorf("%w: on Redis Cluster, %s must be in one slot; give the keys one {hash tag}, or set redisKeyPrefix to one such as {berth}",
		components.ErrUnsupported, what)
}
