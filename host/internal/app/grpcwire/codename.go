package grpcwire

import (
	"cmp"

	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/grpc/codes"
)

// CodeName returns a code as gRPC's specification spells it, such as NOT_FOUND.
func CodeName(c codes.Code) string { return cmp.Or(code.Code_name[int32(c)], "UNKNOWN") }
