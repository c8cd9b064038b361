package sandbox

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

const (
	maxCacheSize = 2 << 30
	// sealName is the file that vouches for an entry. Its time is the entry's last use.
	sealName    = "seal"
	sealVersion = 1
)

// diskCache keeps a folder of machine code for each module, named by its hash.
// wazero fills the folder but neither bounds it nor checks all that it reads
// back, and damaged offsets would be jumped to.
type diskCache struct {
	dir   string
	limit int64
	locks [256]sync.Mutex // by the first byte of the hash
}

// use calls compile with the module's folder, which is either intact or absent.
func (c *diskCache) use(metered []byte, compile func(dir string) error) error {
	hash := sha256.Sum256(metered)
	c.locks[hash[0]].Lock()
	defer c.locks[hash[0]].Unlock()

	dir := filepath.Join(c.dir, hex.EncodeToString(hash[:]))
	sealPath := filepath.Join(dir, sealName)
	stored, _ := os.ReadFile(sealPath) // absent is the same as wrong
	if actual, err := seal(dir); err != nil || !bytes.Equal(stored, actual) {
		stored = nil
		if err := os.RemoveAll(dir); err != nil {
			return err
		}
	}
	sizeBefore := folderSize(dir)
	if err := compile(dir); err != nil {
		_ = os.RemoveAll(dir) // without a seal it goes on the next use anyway
		return err
	}
	if stored != nil && folderSize(dir) == sizeBefore {
		return os.Chtimes(sealPath, time.Time{}, time.Now())
	}

	content, err := seal(dir)
	if err != nil {
		return err
	}
	if err := os.WriteFile(sealPath, content, 0o600); err != nil {
		return err
	}
	return c.trim()
}

// seal lists the checksum of each file in an entry.
func seal(dir string) ([]byte, error) {
	list := fmt.Appendf(nil, "berth compile cache %d\n", sealVersion)
	files := os.DirFS(dir)
	err := fs.WalkDir(files, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || path == sealName {
			return err
		}
		file, err := files.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		sum := crc32.NewIEEE()
		size, err := io.Copy(sum, file)
		list = fmt.Appendf(list, "%08x %d %s\n", sum.Sum32(), size, path)
		return err
	})
	return list, err
}

// folderSize counts what it can read.
func folderSize(dir string) (size int64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			size += info.Size()
		}
		return nil
	})
	return size
}

// trim removes the entries used longest ago until the rest fit. It spares those in use.
func (c *diskCache) trim() error {
	type entry struct {
		dir  string
		lock *sync.Mutex
		used time.Time
		size int64
	}
	folders, err := os.ReadDir(c.dir)
	if err != nil {
		return err
	}
	var entries []entry
	var total int64
	for _, folder := range folders {
		hash, err := hex.DecodeString(folder.Name())
		if err != nil || len(hash) != sha256.Size {
			continue // not ours
		}
		e := entry{dir: filepath.Join(c.dir, folder.Name()), lock: &c.locks[hash[0]]}
		if info, err := os.Stat(filepath.Join(e.dir, sealName)); err == nil {
			e.used = info.ModTime()
		}
		e.size = folderSize(e.dir)
		total += e.size
		entries = append(entries, e)
	}
	slices.SortFunc(entries, func(a, b entry) int { return a.used.Compare(b.used) })
	for _, e := range entries {
		if total > c.limit && e.lock.TryLock() {
			err := os.RemoveAll(e.dir)
			e.lock.Unlock()
			if err != nil {
				return err
			}
			total -= e.size
		}
	}
	return nil
}
