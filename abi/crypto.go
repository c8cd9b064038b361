package abi

// Each of these needs a grant for its key, and returns a [CryptoResult].
const (
	OpEncrypt Op = 20 // takes a [CryptoMessage]
	OpDecrypt Op = 21 // takes a [CryptoMessage]
	OpSubtle  Op = 22 // takes a [Subtle]
)

// CryptoMessage is a whole message to put into, or take out of, the format dapr.io/enc/v1.
type CryptoMessage struct {
	Component string
	// Key is "name" or "name/version". OpDecrypt without one takes the header's.
	Key  string
	Data []byte

	// The rest are for OpEncrypt. With no WrapAlgorithm, the key's type decides.
	WrapAlgorithm string
	Cipher        string
	DecryptionKey string // goes in the header in place of Key
	OmitKeyName   bool
}

func (f *CryptoMessage) fields(c *codec) {
	c.string(1, &f.Component)
	c.string(2, &f.Key)
	c.bytes(3, &f.Data)
	c.string(4, &f.WrapAlgorithm)
	c.string(5, &f.Cipher)
	c.string(6, &f.DecryptionKey)
	c.bool(7, &f.OmitKeyName)
}

// Subtle is one run of one algorithm.
type Subtle struct {
	Component string
	Key       string
	// Data is the plaintext, ciphertext, key to wrap or unwrap, or digest.
	Data []byte
	// Operation is getkey, encrypt, decrypt, wrapkey, unwrapkey, sign or verify.
	Operation      string
	Algorithm      string
	Nonce          []byte
	AssociatedData []byte
	Tag            []byte
	Signature      []byte
	Format         string // PEM or JSON, for getkey
}

func (f *Subtle) fields(c *codec) {
	c.string(1, &f.Component)
	c.string(2, &f.Key)
	c.bytes(3, &f.Data)
	c.string(4, &f.Operation)
	c.string(5, &f.Algorithm)
	c.bytes(6, &f.Nonce)
	c.bytes(7, &f.AssociatedData)
	c.bytes(8, &f.Tag)
	c.bytes(9, &f.Signature)
	c.string(10, &f.Format)
}

// CryptoResult is what an operation made. All but Data come only from OpSubtle.
type CryptoResult struct {
	Data  []byte
	Tag   []byte
	Valid bool
	// Key is the key that was used, with its version.
	Key string
}

func (f *CryptoResult) fields(c *codec) {
	c.bytes(1, &f.Data)
	c.bytes(2, &f.Tag)
	c.bool(3, &f.Valid)
	c.string(4, &f.Key)
}
