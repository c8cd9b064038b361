// Package pluggable opens components that run as processes of their own and
// speak Dapr's pluggable protocol on a Unix socket. A socket named foo.sock
// gives the types state.foo, pubsub.foo, bindings.foo, secretstores.foo and
// configuration.foo, as far as it serves their APIs.
package pluggable

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	componentspb "github.com/dapr/dapr/pkg/proto/components/v1"
	"google.golang.org/grpc"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1alpha"

	"github.com/berth/berth/components"
)

const folderVariable = "DAPR_COMPONENTS_SOCKETS_FOLDER"

// api is one kind of component.
type api struct {
	// services are those of which a socket must have one.
	services []string
	open     func(ctx context.Context, socket string, services []string, spec components.Spec) (components.Component, error)
}

var apis = map[string]api{
	"state":         {[]string{componentspb.StateStore_ServiceDesc.ServiceName}, openStateStore},
	"pubsub":        {[]string{componentspb.PubSub_ServiceDesc.ServiceName}, openBroker},
	"secretstores":  {[]string{componentspb.SecretStore_ServiceDesc.ServiceName}, openSecretStore},
	"bindings":      {[]string{inputService, outputService}, openBinding},
	"configuration": {[]string{configurationService}, openConfigurationStore},
}

// Socket returns the socket that a type such as "state.foo" names, in the
// folder that the environment, given as NAME=value, chooses.
func Socket(componentType string, env []string) (string, error) {
	kind, name, _ := strings.Cut(componentType, ".")
	if _, ok := apis[kind]; !ok {
		return "", fmt.Errorf("%s components cannot be pluggable: %w", kind, components.ErrUnsupported)
	}
	folder := ""
	for _, entry := range env {
		if value, ok := strings.CutPrefix(entry, folderVariable+"="); ok {
			folder = value
		}
	}
	folder = cmp.Or(folder, filepath.Join(os.TempDir(), "dapr-components-sockets"))
	entries, err := os.ReadDir(folder)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("the folder of pluggable components cannot be read: %w", err)
	}
	for _, entry := range entries {
		path := filepath.Join(folder, entry.Name())
		if strings.EqualFold(strings.TrimSuffix(entry.Name(), filepath.Ext(path)), name) {
			if info, err := os.Stat(path); err == nil && info.Mode()&fs.ModeSocket != 0 {
				return path, nil
			}
		}
	}
	return "", fmt.Errorf("if it is pluggable, start it first: %s has no socket %s.sock", folder, name)
}

// Open connects to the component behind a type's socket and initialises it.
// If the component restarts, the next call does both again.
func Open(ctx context.Context, componentType string, spec components.Spec) (components.Component, error) {
	socket, err := Socket(componentType, spec.Env)
	if err != nil {
		return nil, err
	}
	return OpenAt(ctx, socket, componentType, spec)
}

// OpenAt is [Open] for a socket that is not in the folder of pluggable components.
func OpenAt(ctx context.Context, socket, componentType string, spec components.Spec) (components.Component, error) {
	services, err := listServices(ctx, socket)
	if err != nil {
		return nil, err
	}
	kind, _, _ := strings.Cut(componentType, ".")
	if !slices.ContainsFunc(apis[kind].services, func(service string) bool { return slices.Contains(services, service) }) {
		return nil, fmt.Errorf("%s does not serve %s; it has %s", socket, strings.Join(apis[kind].services, " or "), strings.Join(services, ", "))
	}
	return apis[kind].open(ctx, socket, services, spec)
}

func listServices(ctx context.Context, socket string) ([]string, error) {
	conn, err := dial(ctx, socket, "")
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	services, err := askReflection(ctx, conn)
	if err != nil {
		return nil, fmt.Errorf("%s did not list its services; a pluggable component must offer gRPC reflection: %w", socket, err)
	}
	return services, nil
}

//nolint:staticcheck // v1alpha is the version that Dapr asks components for
func askReflection(ctx context.Context, conn *grpc.ClientConn) (services []string, err error) {
	stream, err := reflectionpb.NewServerReflectionClient(conn).ServerReflectionInfo(ctx)
	if err != nil {
		return nil, err
	}
	// If sending fails, receiving says why.
	_ = stream.Send(&reflectionpb.ServerReflectionRequest{MessageRequest: &reflectionpb.ServerReflectionRequest_ListServices{}})
	reply, err := stream.Recv()
	for _, service := range reply.GetListServicesResponse().GetService() {
		services = append(services, service.GetName())
	}
	return services, err
}
