package duplex

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"errors"
	"os"
	"sync"
)

const (
	// SpoolSize is how far a client's sending may run ahead of its reading.
	SpoolSize = 1 << 30
	// MaxSpools is how many calls may spool at once. The others wait their turn.
	MaxSpools = 8
)

var (
	spools   = make(chan struct{}, MaxSpools)
	errSpool = errors.New("the request could not be read back from its temporary file")
)

// spool reads ahead into a ring on disk. What it holds may be plaintext, so it
// is encrypted under a key that only memory has.
type spool struct {
	file       *os.File
	size       int64
	seal, open cipher.Stream
	filling    sync.WaitGroup

	mu            sync.Mutex
	changed       sync.Cond
	written, read int64
	err           error // what ended the source
	closed        bool
}

// startSpool returns nil if there is no turn or no temporary file to be had.
func startSpool(size int64, source func([]byte) (int, error)) *spool {
	select {
	case spools <- struct{}{}:
	default:
		return nil
	}
	file, err := os.CreateTemp("", "berth-spool-")
	if err != nil {
		<-spools
		return nil
	}
	// Where an open file can be removed, even a crash leaves nothing.
	_ = os.Remove(file.Name())

	key, iv := make([]byte, 32), make([]byte, aes.BlockSize)
	rand.Read(key)
	block, _ := aes.NewCipher(key) // fails only for a key of the wrong size
	s := &spool{file: file, size: size, seal: cipher.NewCTR(block, iv), open: cipher.NewCTR(block, iv)}
	s.changed.L = &s.mu
	s.filling.Go(func() { s.fill(source) })
	return s
}

func (s *spool) fill(source func([]byte) (int, error)) {
	buffer := make([]byte, 64<<10)
	for {
		s.mu.Lock()
		for s.written-s.read == s.size && !s.closed {
			s.changed.Wait()
		}
		at, done := s.written%s.size, s.closed || s.err != nil
		room := min(int64(len(buffer)), s.size-at, s.size-(s.written-s.read))
		s.mu.Unlock()
		if done {
			return
		}

		n, err := source(buffer[:room])
		s.seal.XORKeyStream(buffer[:n], buffer[:n])
		if _, failure := s.file.WriteAt(buffer[:n], at); failure != nil {
			n, err = 0, failure
		}
		s.update(func() { s.written, s.err = s.written+int64(n), err })
	}
}

func (s *spool) Read(p []byte) (int, error) {
	s.mu.Lock()
	for s.written == s.read && s.err == nil {
		s.changed.Wait()
	}
	at, waiting, err := s.read%s.size, s.written-s.read, s.err
	s.mu.Unlock()
	if waiting == 0 {
		return 0, err
	}

	p = p[:min(int64(len(p)), waiting, s.size-at)]
	if _, err := s.file.ReadAt(p, at); err != nil {
		return 0, errSpool // never io.EOF, which would pass for the end of the body
	}
	s.open.XORKeyStream(p, p)
	s.update(func() { s.read += int64(len(p)) })
	return len(p), nil
}

func (s *spool) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	s.changed.Broadcast()
}

// close waits for a read of the source that is under way.
func (s *spool) close() {
	s.update(func() { s.closed = true })
	s.filling.Wait()
	s.file.Close()
	_ = os.Remove(s.file.Name())
	<-spools
}
