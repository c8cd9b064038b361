package crypt

import (
	"bytes"
	"io"
	"slices"
	"testing"

	kit "github.com/dapr/kit/schemes/enc/v1"

	"github.com/berth/berth/internal/crypt/alg"
	"github.com/berth/berth/internal/crypt/enc"
)

// BenchmarkEncrypt gives each contender the same 16 MiB and discards what it makes.
// Raw AES-GCM seals straight from the slice; the others read it as a stream.
func BenchmarkEncrypt(b *testing.B) {
	f, plaintext := newFixture(b, "k=aes-256"), random(16<<20)
	run := func(name string, encrypt func() error) {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(plaintext)))
			b.ReportAllocs()
			for b.Loop() {
				if err := encrypt(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
	aead, nonce, out := must(alg.NewGCM(random(32))), random(12), make([]byte, 0, enc.SegmentSize+16)
	run("raw-aes-gcm", func() error {
		for piece := range slices.Chunk(plaintext, enc.SegmentSize) {
			aead.Seal(out, nonce, piece, nil)
		}
		return nil
	})
	run("berth", func() error {
		return f.Encrypt(b.Context(), io.Discard, bytes.NewReader(plaintext), Recipient{Key: "k", Algorithm: "AES"}, "")
	})
	options, _ := f.daprOptions("k", "AES", "AES-GCM")
	run("dapr-kit", func() error {
		_, err := io.Copy(io.Discard, must(kit.Encrypt(bytes.NewReader(plaintext), options)))
		return err
	})
}
