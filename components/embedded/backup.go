package embedded

import (
	"bufio"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2"
)

// A backup is gzip, for its checksum, around this line and then each key and
// value of layout.go, prefixed with its length.
const backupHeader = "berth backup %d\n"

// restoreBatch is how many bytes are written at once.
const restoreBatch = 4 << 20

// Backup writes the whole store as it is at one instant. Commits go on meanwhile.
func (db *DB) Backup(to io.Writer) error {
	if err := db.enter(); err != nil {
		return err
	}
	defer db.leave()
	snapshot := db.kv.NewSnapshot()
	defer snapshot.Close()

	packed, _ := gzip.NewWriterLevel(to, gzip.BestSpeed) // the level is valid
	_, writeErr := fmt.Fprintf(packed, backupHeader, formatVersion)
	var entry []byte
	err := walk(snapshot, []byte{0}, []byte{0xff}, func(key, value []byte) bool {
		entry = appendName(appendName(entry[:0], string(key)), string(value))
		_, writeErr = packed.Write(entry)
		return writeErr == nil
	})
	if err := errors.Join(err, writeErr); err != nil {
		return err // with no checksum, what was written cannot pass for a backup
	}
	return packed.Close()
}

// Restore makes a store in dir, which must not exist, from a backup. If it fails, dir is not made.
func Restore(dir string, from io.Reader) error {
	if _, err := os.Lstat(dir); err == nil {
		return fmt.Errorf("%s already exists, and a backup is restored only to a new store", dir)
	}
	entries, err := openBackup(from)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(dir), 0o700); err != nil {
		return err
	}
	staged, err := os.MkdirTemp(filepath.Dir(dir), ".restoring")
	if err != nil {
		return err
	}
	defer os.RemoveAll(staged)
	db, err := Open(staged, nil)
	if err != nil {
		return err
	}
	if err := errors.Join(db.load(entries), db.Close()); err != nil {
		return err
	}
	return os.Rename(staged, dir)
}

func openBackup(from io.Reader) (*bufio.Reader, error) {
	var version int
	unpacked, err := gzip.NewReader(from)
	if err != nil {
		return nil, errors.New("the file is not a backup from berth export")
	}
	entries := bufio.NewReader(unpacked)
	if _, err := fmt.Fscanf(entries, backupHeader, &version); err != nil {
		return nil, errors.New("the file is not a backup from berth export")
	}
	if version > formatVersion {
		return nil, fmt.Errorf("a newer Berth wrote the backup in format %d, and this one reads up to %d", version, formatVersion)
	}
	return entries, nil
}

// load holds db.mu to keep the janitor from a store that is half there.
func (db *DB) load(entries *bufio.Reader) error {
	db.mu.Lock()
	defer db.mu.Unlock()
	batch := db.kv.NewBatch()
	defer batch.Close()
	for {
		key, value, err := readEntry(entries)
		if errors.Is(err, io.EOF) {
			return batch.Commit(pebble.Sync)
		} else if err != nil {
			return fmt.Errorf("the backup is damaged or cut short: %w", err)
		}
		if err := errors.Join(db.space.take(len(key)+len(value), true, false), batch.Set(key, value, nil)); err != nil {
			return err
		}
		if batch.Len() >= restoreBatch {
			if err := batch.Commit(pebble.Sync); err != nil {
				return err
			}
			batch.Reset()
		}
	}
}

// readEntry returns io.EOF only between entries.
func readEntry(from *bufio.Reader) (key, value []byte, err error) {
	if _, err := from.Peek(1); err != nil {
		return nil, nil, err
	}
	if key, err = readPart(from, maxKeySize); err == nil {
		value, err = readPart(from, maxBatchSize)
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return key, value, err
}

func readPart(from *bufio.Reader, limit uint64) ([]byte, error) {
	length, err := binary.ReadUvarint(from)
	if err != nil {
		return nil, err
	}
	if length > limit {
		return nil, fmt.Errorf("an entry claims %d bytes", length)
	}
	part := make([]byte, length)
	_, err = io.ReadFull(from, part)
	return part, err
}
