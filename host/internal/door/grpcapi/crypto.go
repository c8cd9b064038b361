package grpcapi

import (
	"errors"
	"io"
	"slices"

	commonpb "github.com/dapr/dapr/pkg/proto/common/v1"
	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"

	"github.com/berth/berth/host/internal/block/crypto"
	"github.com/berth/berth/internal/crypt"
)

// maxChunk keeps each reply well within what any client accepts.
const maxChunk = 256 << 10

func (a *api) EncryptAlpha1(stream pb.Dapr_EncryptAlpha1Server) error {
	first, err := stream.Recv()
	options := first.GetOptions()
	if options == nil {
		return errNoOptions(err)
	}
	provider, err := crypto.Find(a.Caller, options.GetComponentName())
	if err != nil {
		return err
	}
	dst := &chunkWriter{send: func(chunk *commonpb.StreamPayload) error { return stream.Send(&pb.EncryptResponse{Payload: chunk}) }}
	return provider.Encrypt(stream.Context(), dst, readChunks(first, stream.Recv), crypt.Recipient{
		Key: options.GetKeyName(), Algorithm: options.GetKeyWrapAlgorithm(),
		DecryptionKey: options.GetDecryptionKeyName(), OmitKeyName: options.GetOmitDecryptionKeyName(),
	}, options.GetDataEncryptionCipher())
}

func (a *api) DecryptAlpha1(stream pb.Dapr_DecryptAlpha1Server) error {
	first, err := stream.Recv()
	options := first.GetOptions()
	if options == nil {
		return errNoOptions(err)
	}
	provider, err := crypto.Find(a.Caller, options.GetComponentName())
	if err != nil {
		return err
	}
	dst := &chunkWriter{send: func(chunk *commonpb.StreamPayload) error { return stream.Send(&pb.DecryptResponse{Payload: chunk}) }}
	return provider.Decrypt(stream.Context(), dst, readChunks(first, stream.Recv), options.GetKeyName())
}

func errNoOptions(received error) error {
	if received != nil && !errors.Is(received, io.EOF) {
		return received
	}
	return crypto.ErrRequest.Errorf("invalid request: the first message must hold the options")
}

// chunkReader joins a stream's payloads, which must come in sequence.
type chunkReader struct {
	receive func() (*commonpb.StreamPayload, error)
	next    uint64
	unread  []byte
}

func readChunks[M interface {
	GetPayload() *commonpb.StreamPayload
}](first M, receive func() (M, error)) io.Reader {
	started := false
	return &chunkReader{receive: func() (*commonpb.StreamPayload, error) {
		if !started {
			started = true
			return first.GetPayload(), nil
		}
		message, err := receive()
		return message.GetPayload(), err
	}}
}

func (r *chunkReader) Read(p []byte) (int, error) {
	for len(r.unread) == 0 {
		chunk, err := r.receive()
		switch {
		case err != nil:
			return 0, err
		case chunk == nil:
		case chunk.GetSeq() != r.next:
			return 0, crypto.ErrRequest.Errorf("invalid sequence number received: %d (expected: %d)", chunk.GetSeq(), r.next)
		default:
			r.unread, r.next = chunk.GetData(), r.next+1
		}
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

type chunkWriter struct {
	send func(*commonpb.StreamPayload) error
	next uint64
}

func (w *chunkWriter) Write(p []byte) (written int, err error) {
	for chunk := range slices.Chunk(p, maxChunk) {
		if err := w.send(&commonpb.StreamPayload{Data: chunk, Seq: w.next}); err != nil {
			return written, err
		}
		written, w.next = written+len(chunk), w.next+1
	}
	return written, nil
}
