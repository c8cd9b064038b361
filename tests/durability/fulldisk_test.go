//go:build mount

package durability

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// This mounts a file system, so it needs root and a build tag. Package embedded
// always tests the same on a file system of its own.
func TestAFullDiskRefusesWritesAndRecovers(t *testing.T) {
	dir := t.TempDir()
	harness.Run(t, exec.Command("mount", "-t", "tmpfs", "-o", "size=512m", "tmpfs", dir))
	t.Cleanup(func() { harness.Run(t, exec.Command("umount", dir)) })
	h := harness.Serve(t, "--data-dir", dir)
	save := func(key string) harness.Reply { return h.Post(harness.StatePath, `[{"key":"`+key+`","value":1}]`) }
	save("before").Want(204)

	filler := filepath.Join(dir, "filler")
	if err := os.WriteFile(filler, make([]byte, 512<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the disk did not fill: %v", err)
	}
	testenv.Eventually(t, "writes are refused", func() bool { return save("during").Status == 507 })
	h.Post(harness.PublishPath+"t", "1").Want(507, "no room")
	h.Get(harness.StatePath + "/before").WantBody("1")

	if err := os.Remove(filler); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "writes are taken", func() bool { return save("after").Status == 204 })
	h.Kill()
	h.Restart()
	h.Get(harness.StatePath + "/after").WantBody("1")
}
