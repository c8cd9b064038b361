package embedded

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth/berth/components"
)

func TestRestoreTakesAllOfABackupOrNone(t *testing.T) {
	db, err := OpenInMemory(1<<30, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	var backup bytes.Buffer
	record := components.Record{Key: "k", Value: bytes.Repeat([]byte("value"), restoreBatch/4), Revision: "r"}
	if err := errors.Join(db.Commit(t.Context(), &components.Batch{Records: []components.RecordOp{{Table: "t", Record: record}}}), db.Backup(&backup)); err != nil {
		t.Fatal(err)
	}

	whole, parent := backup.Bytes(), t.TempDir()
	dir, flipped := filepath.Join(parent, "store"), bytes.Clone(whole)
	flipped[len(flipped)-6] ^= 1
	for name, damaged := range map[string][]byte{"empty": nil, "half": whole[:len(whole)/2], "no checksum": whole[:len(whole)-8], "wrong checksum": flipped} {
		err := Restore(dir, bytes.NewReader(damaged))
		if left, _ := os.ReadDir(parent); err == nil || !strings.Contains(err.Error(), "backup") || len(left) > 0 {
			t.Errorf("%s: got %v, and %v left behind", name, err, left)
		}
	}

	if err := Restore(dir, &backup); err != nil {
		t.Fatal(err)
	}
	restored, err := Open(dir, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer restored.Close()
	if got, err := restored.Record(t.Context(), "t", "k"); err != nil || !bytes.Equal(got.Value, record.Value) {
		t.Errorf("the restored record has %d bytes: %v", len(got.Value), err)
	}
}

func FuzzReadEntry(f *testing.F) {
	f.Add(appendName(appendName(nil, "key"), "value"))
	f.Add([]byte{1, 'k'})
	f.Fuzz(func(t *testing.T, input []byte) {
		key, value, err := readEntry(bufio.NewReader(bytes.NewReader(input)))
		if errors.Is(err, io.EOF) != (len(input) == 0) || err == nil && len(key)+len(value)+2 > len(input) {
			t.Errorf("%q gave %q, %q, %v", input, key, value, err)
		}
	})
}
