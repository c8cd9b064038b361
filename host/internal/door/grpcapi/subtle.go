package grpcapi

import (
	"context"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"

	"github.com/berth/berth/host/internal/block/crypto"
	"github.com/berth/berth/internal/crypt"
)

// subtleRequest is what all subtle requests but GetKey have.
type subtleRequest interface {
	GetComponentName() string
	GetKeyName() string
	GetAlgorithm() string
}

// cipherRequest is one that encrypts, decrypts, wraps or unwraps.
type cipherRequest interface {
	subtleRequest
	GetNonce() []byte
	GetAssociatedData() []byte
}

func (a *api) subtle(ctx context.Context, component string, request crypt.Request) (crypt.Result, error) {
	provider, err := crypto.Find(a.Caller, component)
	if err != nil {
		return crypt.Result{}, err
	}
	return provider.Subtle(ctx, request)
}

func (a *api) cipher(ctx context.Context, operation crypt.Operation, in cipherRequest, data, tag []byte) (crypt.Result, error) {
	request := crypt.Request{Operation: operation, Key: in.GetKeyName(), Algorithm: in.GetAlgorithm(), Data: data}
	request.Nonce, request.AssociatedData, request.Tag = in.GetNonce(), in.GetAssociatedData(), tag
	return a.subtle(ctx, in.GetComponentName(), request)
}

func (a *api) signature(ctx context.Context, operation crypt.Operation, in subtleRequest, digest, signature []byte) (crypt.Result, error) {
	return a.subtle(ctx, in.GetComponentName(), crypt.Request{
		Operation: operation, Key: in.GetKeyName(), Algorithm: in.GetAlgorithm(), Data: digest, Signature: signature,
	})
}

func (a *api) SubtleGetKeyAlpha1(ctx context.Context, in *pb.SubtleGetKeyRequest) (*pb.SubtleGetKeyResponse, error) {
	result, err := a.subtle(ctx, in.GetComponentName(), crypt.Request{Operation: crypt.GetKey, Key: in.GetName(), Format: in.GetFormat().String()})
	return &pb.SubtleGetKeyResponse{Name: result.Key, PublicKey: string(result.Data)}, err
}

func (a *api) SubtleEncryptAlpha1(ctx context.Context, in *pb.SubtleEncryptRequest) (*pb.SubtleEncryptResponse, error) {
	result, err := a.cipher(ctx, crypt.Encrypt, in, in.GetPlaintext(), nil)
	return &pb.SubtleEncryptResponse{Ciphertext: result.Data, Tag: result.Tag}, err
}

func (a *api) SubtleDecryptAlpha1(ctx context.Context, in *pb.SubtleDecryptRequest) (*pb.SubtleDecryptResponse, error) {
	result, err := a.cipher(ctx, crypt.Decrypt, in, in.GetCiphertext(), in.GetTag())
	return &pb.SubtleDecryptResponse{Plaintext: result.Data}, err
}

func (a *api) SubtleWrapKeyAlpha1(ctx context.Context, in *pb.SubtleWrapKeyRequest) (*pb.SubtleWrapKeyResponse, error) {
	result, err := a.cipher(ctx, crypt.WrapKey, in, in.GetPlaintextKey(), nil)
	return &pb.SubtleWrapKeyResponse{WrappedKey: result.Data, Tag: result.Tag}, err
}

func (a *api) SubtleUnwrapKeyAlpha1(ctx context.Context, in *pb.SubtleUnwrapKeyRequest) (*pb.SubtleUnwrapKeyResponse, error) {
	result, err := a.cipher(ctx, crypt.UnwrapKey, in, in.GetWrappedKey(), in.GetTag())
	return &pb.SubtleUnwrapKeyResponse{PlaintextKey: result.Data}, err
}

func (a *api) SubtleSignAlpha1(ctx context.Context, in *pb.SubtleSignRequest) (*pb.SubtleSignResponse, error) {
	result, err := a.signature(ctx, crypt.Sign, in, in.GetDigest(), nil)
	return &pb.SubtleSignResponse{Signature: result.Data}, err
}

func (a *api) SubtleVerifyAlpha1(ctx context.Context, in *pb.SubtleVerifyRequest) (*pb.SubtleVerifyResponse, error) {
	result, err := a.signature(ctx, crypt.Verify, in, in.GetDigest(), in.GetSignature())
	return &pb.SubtleVerifyResponse{Valid: result.Valid}, err
}
