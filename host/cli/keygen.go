package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/berth/berth/components/keys"
	"github.com/berth/berth/internal/crypt"
)

func keygenCommand(job *cryptoJob) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "keygen NAME",
		Short:   "Make a key, or the next version of one",
		Example: "  berth crypto keygen receipts --type ed25519 --keys ./keys",
		Args:    arguments(1, 1),
	}
	keyType := cmd.Flags().String("type", "aes-256", strings.Join(crypt.KeyTypes(), ", "))
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		fullName, err := job.generate(cmd.Context(), args[0], *keyType)
		if err != nil {
			return err
		}
		return job.print(map[string]string{"key": fullName}, func(out io.Writer) { row(out, fullName) })
	}
	return cmd
}

func (j *cryptoJob) generate(ctx context.Context, name, keyType string) (fullName string, err error) {
	if err := crypt.CheckName(name); err != nil {
		return "", err
	}
	content, err := crypt.Generate(keyType)
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(j.folder, 0o700); err != nil {
		return "", err
	}
	if fullName, err = j.nextVersion(ctx, name); err != nil {
		return "", err
	}
	path := filepath.Join(j.folder, fullName)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return "", err
	}
	// A link, unlike a rename, never replaces a key.
	err = stage(path, func(file io.Writer) error {
		_, err := file.Write(content)
		return err
	}, os.Link)
	if errors.Is(err, fs.ErrExist) {
		err = fmt.Errorf("key %s exists already", fullName)
	}
	return fullName, err
}

func (j *cryptoJob) nextVersion(ctx context.Context, name string) (string, error) {
	store, err := j.openFolder()
	if err != nil {
		return "", err
	}
	defer store.Close()
	versions, err := store.Versions(ctx, name)
	if errors.Is(err, keys.ErrNoKey) {
		return name + "/1", nil
	} else if err != nil {
		return "", err
	}
	if versions[0] == name {
		return "", fmt.Errorf("key %s is a single file; to give it versions, move it to %s/1", name, name)
	}
	// The first number decides the order, so this comes after v3.pem and 2026-01-15 alike.
	var latest uint64
	if _, err := fmt.Sscanf(strings.TrimLeft(versions[0][len(name):], "/v"), "%d", &latest); err != nil {
		return "", fmt.Errorf("no version follows %s: %w", versions[0], err)
	}
	return name + "/" + strconv.FormatUint(latest+1, 10), nil
}
