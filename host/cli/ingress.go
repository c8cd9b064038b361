package cli

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/berth/berth/host/cli/internal/runner"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/door/ingress"
	"github.com/berth/berth/host/internal/node"
)

// ingressFlags open a host's port for the public.
type ingressFlags struct {
	node.IngressOptions
	set     *pflag.FlagSet
	port    port
	address string
	proxies []string
	// always opens the port, even if no flag asks for that.
	always bool
}

func newIngressFlags(flags *pflag.FlagSet) *ingressFlags {
	f := &ingressFlags{set: pflag.NewFlagSet("ingress", pflag.ContinueOnError)}
	f.Limits = ingress.DefaultLimits
	f.set.Var(&f.port, "ingress-port", "serve what apps expose to the public on this port; 0 picks one")
	f.set.StringVar(&f.address, "ingress-address", "127.0.0.1", "the `address` of that port; 0.0.0.0 for all")
	f.set.StringVar(&f.CertFile, "ingress-tls-cert", "", "serve HTTPS with the certificates in this PEM `file`, reloaded when it changes")
	f.set.StringVar(&f.KeyFile, "ingress-tls-key", "", "the PEM `file` of their private key")
	f.set.Var((*size)(&f.MaxBody), "ingress-max-body", "the largest body of a public request")
	f.set.DurationVar(&f.Timeout, "ingress-timeout", f.Timeout, "how long a client has to send a request, or to take a piece of a reply")
	f.set.Float64Var(&f.Rate, "ingress-rate", f.Rate, "`requests` a second from each client; 0 for no limit")
	f.set.IntVar(&f.Connections, "ingress-connections", f.Connections, "open connections of each client; 0 for no limit")
	f.set.StringSliceVar(&f.proxies, "ingress-trusted-proxies", nil, "the `networks` of proxies whose X-Forwarded-For names the client")
	flags.AddFlagSet(f.set)
	return f
}

func (f *ingressFlags) options() (options node.IngressOptions, err error) {
	if !f.always && !f.set.Changed("ingress-port") {
		f.set.VisitAll(func(flag *pflag.Flag) {
			if flag.Changed {
				err = fmt.Errorf("--%s has no use without --ingress-port", flag.Name)
			}
		})
		return options, err
	}
	switch {
	case (f.CertFile == "") != (f.KeyFile == ""):
		return options, errors.New("--ingress-tls-cert and --ingress-tls-key go together; give both")
	case f.MaxBody < 1 || f.MaxBody > 1<<30:
		return options, errors.New("--ingress-max-body must be from 1 byte to 1Gi")
	case f.Timeout <= 0:
		return options, errors.New("--ingress-timeout must be more than zero")
	case !(f.Rate >= 0 && f.Rate <= 1e9) || f.Connections < 0:
		return options, errors.New("--ingress-rate and --ingress-connections must be from 0, for no limit, to a billion")
	}
	options = f.IngressOptions
	options.Address = net.JoinHostPort(strings.Trim(f.address, "[]"), f.port.String())
	for _, text := range f.proxies {
		network, err := netip.ParsePrefix(text)
		if address, single := netip.ParseAddr(text); single == nil {
			network = netip.PrefixFrom(address, address.BitLen())
		} else if err != nil {
			return options, fmt.Errorf("--ingress-trusted-proxies: %q is neither an address nor a network such as 10.0.0.0/8", text)
		}
		options.TrustedProxies = append(options.TrustedProxies, network)
	}
	return options, nil
}

// passOn gives the flags to the host that berth run starts from a folder, and warns if one is running already.
func (f *ingressFlags) passOn(cmd *cobra.Command, dir string, to *runner.Options) error {
	if options, err := f.options(); err != nil || options.Address == "" {
		return err
	}
	if running, err := admin.Find(to.DataDir); err == nil && running.Call(cmd.Context(), http.MethodGet, "/apps", nil, nil) == nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "warning: the host on %s keeps its own ingress, if it has one, so the --ingress flags are ignored\n", to.DataDir)
	}
	f.CertFile, f.KeyFile = inFolder(dir, f.CertFile), inFolder(dir, f.KeyFile)
	f.set.VisitAll(func(flag *pflag.Flag) {
		value := flag.Value.String()
		if list, isList := flag.Value.(pflag.SliceValue); isList {
			value = strings.Join(list.GetSlice(), ",")
		}
		if flag.Changed {
			to.HostArgs = append(to.HostArgs, "--"+flag.Name+"="+value)
		}
	})
	return nil
}
