package grpcapi

import (
	"context"
	"net/http"
	"strconv"

	commonpb "github.com/dapr/dapr/pkg/proto/common/v1"
	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/grpcwire"
)

func incomingHeader(ctx context.Context) http.Header {
	md, _ := metadata.FromIncomingContext(ctx)
	return grpcwire.Header(md)
}

func (a *api) InvokeService(ctx context.Context, in *pb.InvokeServiceRequest) (*commonpb.InvokeResponse, error) {
	message := in.GetMessage()
	request := &app.Request{Method: http.MethodPost, Header: incomingHeader(ctx), Body: app.Body{Bytes: message.GetData().GetValue()}}
	if err := grpcwire.SetTarget(request, message.GetMethod(), message.GetHttpExtension().GetQuerystring()); err != nil {
		return nil, err
	}
	if verb := message.GetHttpExtension().GetVerb(); verb != commonpb.HTTPExtension_NONE {
		request.Method = verb.String()
	}
	if contentType := message.GetContentType(); contentType != "" {
		request.Header.Set("Content-Type", contentType)
	}
	if typeURL := message.GetData().GetTypeUrl(); typeURL != "" {
		request.Header.Set(grpcwire.TypeHeader, typeURL)
	}
	request.Tenant = app.NamedTenant(request.Query, request.Header)

	response, err := a.Invoke.Invoke(ctx, a.Caller, in.GetId(), request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	data, err := response.Body.Buffer(a.MaxBody)
	if err != nil {
		return nil, err
	}
	header := grpcwire.Metadata(response.Header)
	header.Set("dapr-http-status", strconv.Itoa(response.Status))
	_ = grpc.SetHeader(ctx, header) // a client that has gone cannot be told
	_ = grpc.SetTrailer(ctx, grpcwire.Metadata(response.Trailer))
	return &commonpb.InvokeResponse{
		Data:        &anypb.Any{TypeUrl: response.Header.Get(grpcwire.TypeHeader), Value: data},
		ContentType: response.Header.Get("Content-Type"),
	}, grpcwire.Failure(response, data)
}
