package filewatch

import (
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestWatchReportsEachChangeOfContentOnce(t *testing.T) {
	t.Chdir(t.TempDir())
	synctest.Test(t, func(t *testing.T) {
		must := func(err error) {
			if err != nil {
				t.Fatal(err)
			}
		}
		write := func(name, content string) {
			must(os.MkdirAll(filepath.Dir(name), 0o755))
			must(os.WriteFile(name, []byte(content), 0o644))
			must(os.Chtimes(name, time.Now(), time.Now()))
		}
		write("a", "1")
		write("v1/b", "1")
		must(os.Symlink("v1", "..data"))
		must(os.Symlink("..data/b", "b"))
		created := time.Now()

		var calls atomic.Int32
		stop := Watch(t.Context(), func() []string { return []string{"a", "b", "c"} }, func() { calls.Add(1) })
		defer stop()
		for _, step := range []struct {
			name string
			edit func()
			want int32
		}{
			{"an edit that keeps size and time", func() { write("a", "2"); must(os.Chtimes("a", created, created)) }, 1},
			{"nothing", func() {}, 0},
			{"the same content saved again", func() { write("a", "2") }, 0},
			{"an editor that moves the file away first", func() {
				must(os.Rename("a", "a~"))
				time.Sleep(usualInterval)
				write("a", "3")
			}, 1},
			{"a Kubernetes volume update", func() {
				write("v2/b", "2")
				must(os.Symlink("v2", "..tmp"))
				must(os.Rename("..tmp", "..data"))
			}, 1},
			{"a new file", func() { write("c", "") }, 1},
			{"a removed file", func() { must(os.Remove("a")) }, 1},
		} {
			step.edit()
			time.Sleep(5*time.Second + time.Millisecond)
			if got := calls.Swap(0); got != step.want {
				t.Errorf("%s: %d calls, want %d", step.name, got, step.want)
			}
		}
	})
}
