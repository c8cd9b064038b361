package wasmapi

import (
	"bytes"
	"cmp"
	"context"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/block/crypto"
	"github.com/berth/berth/internal/crypt"
	"github.com/berth/berth/internal/crypt/alg"
)

func init() {
	provide(abi.OpEncrypt, func(ctx context.Context, c call, in *abi.CryptoMessage) (abi.Frame, error) {
		provider, err := c.provider(in.Component)
		if err != nil {
			return nil, err
		}
		out := bufferFor(in.Data)
		err = provider.Encrypt(ctx, out, bytes.NewReader(in.Data), crypt.Recipient{
			Key: in.Key, Algorithm: cmp.Or(in.WrapAlgorithm, crypt.AutoWrap), DecryptionKey: in.DecryptionKey, OmitKeyName: in.OmitKeyName,
		}, in.Cipher)
		return &abi.CryptoResult{Data: out.Bytes()}, err
	})
	provide(abi.OpDecrypt, func(ctx context.Context, c call, in *abi.CryptoMessage) (abi.Frame, error) {
		provider, err := c.provider(in.Component)
		if err != nil {
			return nil, err
		}
		out := bufferFor(in.Data)
		err = provider.Decrypt(ctx, out, bytes.NewReader(in.Data), in.Key)
		return &abi.CryptoResult{Data: out.Bytes()}, err
	})
	provide(abi.OpSubtle, func(ctx context.Context, c call, in *abi.Subtle) (abi.Frame, error) {
		provider, err := c.provider(in.Component)
		if err != nil {
			return nil, err
		}
		result, err := provider.Subtle(ctx, crypt.Request{
			Operation: crypt.Operation(in.Operation), Key: in.Key, Algorithm: in.Algorithm, Data: in.Data, Signature: in.Signature, Format: in.Format,
			Params: alg.Params{Nonce: in.Nonce, AssociatedData: in.AssociatedData, Tag: in.Tag},
		})
		return &abi.CryptoResult{Data: result.Data, Tag: result.Tag, Valid: result.Valid, Key: result.Key}, err
	})
}

// provider has only the keys that the guest was granted.
func (c call) provider(name string) (*crypto.Provider, error) {
	provider, err := crypto.Find(c.caller, name)
	if err != nil {
		return nil, err
	}
	return provider.Granted(c.Grants.Keys), nil
}

// bufferFor leaves room for a usual header and each segment's tag.
func bufferFor(input []byte) *bytes.Buffer {
	return bytes.NewBuffer(make([]byte, 0, len(input)+len(input)>>12+256))
}
