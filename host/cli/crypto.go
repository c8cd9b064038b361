package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/keys"
	"github.com/berth/berth/internal/crypt"
)

func init() { commands = append(commands, cryptoCommand) }

// cryptoJob is the flags of a crypto command.
type cryptoJob struct {
	*remote
	folder, component, appID string
	output                   string

	to     crypt.Recipient
	cipher string
	oldKey string // decrypts, in place of the one that the message names
}

func cryptoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "crypto",
		GroupID: groupOperate,
		Short:   "Make keys, and encrypt and decrypt files with them",
		Example: "  berth crypto keygen backups\n  berth crypto encrypt data.tar --key backups -o data.tar.enc",
	}
	job := &cryptoJob{remote: newRemote(cmd)}
	cmd.PersistentFlags().StringVar(&job.folder, "keys", "keys", "the `folder` of keys")

	encrypt := job.command("encrypt", "Encrypt a file", "data.tar --key backups -o data.tar.enc")
	job.recipientFlags(encrypt, "the key, as `NAME` or NAME/VERSION")
	encrypt.Flags().StringVar(&job.cipher, "cipher", "", "AES-GCM (the default) or CHACHA20-POLY1305")

	decrypt := job.command("decrypt", "Decrypt a file", "data.tar.enc -o data.tar")
	decrypt.Flags().StringVar(&job.oldKey, "key", "", "the key's `NAME` (default the one in the file)")

	rewrap := job.command("rewrap", "Put an encrypted file under another key, changing only its header", "data.tar.enc -o data.tar.enc")
	job.recipientFlags(rewrap, "the new key's `NAME` (default the latest version of the old one)")
	rewrap.Flags().StringVar(&job.oldKey, "old-key", "", "the old key's `NAME` (default the one in the file)")

	cmd.AddCommand(keygenCommand(job), encrypt, decrypt, rewrap)
	return cmd
}

func (j *cryptoJob) command(operation, short, example string) *cobra.Command {
	cmd := &cobra.Command{
		Use: operation + " FILE", Short: short, Example: "  berth crypto " + operation + " " + example, Args: arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error { return j.run(cmd, operation, args[0]) },
	}
	cmd.Flags().StringVarP(&j.output, "output", "o", "-", "the `file` to write, which may be the input")
	cmd.Flags().StringVar(&j.component, "component", "", "use this crypto component of a running host, in place of --keys")
	cmd.Flags().StringVarP(&j.appID, "app-id", "a", "", "the app whose component that is (default the host's own)")
	return cmd
}

func (j *cryptoJob) recipientFlags(cmd *cobra.Command, keyUsage string) {
	cmd.Flags().StringVar(&j.to.Key, "key", "", keyUsage)
	cmd.Flags().StringVar(&j.to.Algorithm, "algorithm", crypt.AutoWrap, "how the file key is wrapped, such as A256KW or RSA-OAEP-256")
	cmd.Flags().StringVar(&j.to.DecryptionKey, "decryption-key", "", "the `NAME` to put in the file, in place of the key's")
	cmd.Flags().BoolVar(&j.to.OmitKeyName, "omit-key-name", false, "put no key's name in the file")
}

func (j *cryptoJob) run(cmd *cobra.Command, operation, input string) error {
	if operation != "decrypt" && j.output == "-" && isTerminal(cmd.OutOrStdout()) {
		return errors.New("the output is binary; name a file with -o, or redirect it")
	}
	src := &progressReader{Reader: cmd.InOrStdin(), ctx: cmd.Context(), status: newStatusLine(cmd.ErrOrStderr())}
	defer src.status.end()
	closeInput := func() {}
	if input != "-" {
		file, err := os.Open(input)
		if err != nil {
			return err
		}
		closeInput = func() { file.Close() }
		if info, err := file.Stat(); err == nil {
			src.total = info.Size()
		}
		src.Reader = file
	}
	transform := func(dst io.Writer) error {
		defer closeInput() // Windows cannot replace a file that is open
		if j.component != "" {
			return j.onHost(cmd.Context(), operation, dst, src)
		}
		return j.here(cmd.Context(), operation, dst, src)
	}
	if j.output == "-" {
		return transform(cmd.OutOrStdout())
	}
	return writeWhole(j.output, transform)
}

func (j *cryptoJob) openFolder() (keys.Store, error) {
	store, err := keys.OpenFolder(components.Spec{Options: components.Options{"path": j.folder}})
	if err != nil {
		return nil, fmt.Errorf("no keys: %w; name their folder with --keys, or make one with berth crypto keygen", errors.Unwrap(err))
	}
	return store, nil
}

func (j *cryptoJob) here(ctx context.Context, operation string, dst io.Writer, src io.Reader) error {
	store, err := j.openFolder()
	if err != nil {
		return err
	}
	defer store.Close()
	switch ring := (crypt.Keyring{Store: store}); {
	case operation == "decrypt":
		return ring.Decrypt(ctx, dst, src, j.oldKey)
	case operation == "rewrap":
		return ring.Rewrap(ctx, dst, src, j.oldKey, j.to)
	case j.to.Key == "":
		return errors.New("name the key with --key")
	default:
		return ring.Encrypt(ctx, dst, src, j.to, j.cipher)
	}
}

func (j *cryptoJob) onHost(ctx context.Context, operation string, dst io.Writer, src io.Reader) error {
	client, err := j.client()
	if err != nil {
		return err
	}
	header := http.Header{"Dapr-Key-Name": {j.oldKey}}
	if operation != "decrypt" {
		header = http.Header{
			"Dapr-Key-Name":                 {j.to.Key},
			"Dapr-Key-Wrap-Algorithm":       {j.to.Algorithm},
			"Dapr-Decryption-Key-Name":      {j.to.DecryptionKey},
			"Dapr-Omit-Decryption-Key-Name": {strconv.FormatBool(j.to.OmitKeyName)},
			"Dapr-Data-Encryption-Cipher":   {j.cipher},
			"Berth-Old-Key-Name":            {j.oldKey},
		}
	}
	reply, err := client.Open(ctx, http.MethodPut, appPath(j.appID, "api", "v1.0", "crypto", j.component, operation), header, src)
	if err != nil {
		return err
	}
	defer reply.Close()
	if _, err := io.Copy(dst, reply); err != nil {
		return fmt.Errorf("the host broke off, as it does for a damaged file: %w", err)
	}
	return nil
}
