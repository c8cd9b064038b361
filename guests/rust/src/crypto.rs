use crate::frame::Writer;
use crate::link::{ask, Op};
use crate::Result;

/// A key that the app has been granted. The key itself stays in the host.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Key<'a> {
    pub component: &'a str,
    /// `name`, for the latest version, or `name/version`.
    pub name: &'a str,
}

/// Changes how a message is made. Each may be left out.
#[derive(Debug, Default, Clone, Copy)]
pub struct EncryptOptions<'a> {
    /// The key's type decides by default.
    pub wrap_algorithm: &'a str,
    /// `AES-GCM` or `CHACHA20-POLY1305`.
    pub cipher: &'a str,
    /// The name to put in the message in place of the key's.
    pub decryption_key: &'a str,
    pub omit_key_name: bool,
}

/// The output of one algorithm, and what is needed to reverse it.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub struct Sealed {
    pub ciphertext: Vec<u8>,
    pub nonce: Vec<u8>,
    pub tag: Vec<u8>,
    /// The name of the key that was used, with its version.
    pub key: String,
}

impl Key<'_> {
    /// Returns a message in the format `dapr.io/enc/v1`. It needs no nonce, and can still be decrypted after the key has a new version.
    pub fn encrypt(self, plaintext: &[u8]) -> Result<Vec<u8>> {
        self.encrypt_with(plaintext, EncryptOptions::default())
    }

    pub fn encrypt_with(self, plaintext: &[u8], options: EncryptOptions) -> Result<Vec<u8>> {
        let frame = self.encode(plaintext).text(4, options.wrap_algorithm).text(5, options.cipher);
        data_of(Op::Encrypt, frame.text(6, options.decryption_key).int(7, options.omit_key_name))
    }

    /// Reverses [`Key::encrypt`]. A key with no name takes the one that the message names.
    pub fn decrypt(self, message: &[u8]) -> Result<Vec<u8>> {
        data_of(Op::Decrypt, self.encode(message))
    }

    /// Encrypts with one algorithm, such as `A256GCM` or `RSA-OAEP-256`. A nonce must never be used twice with one key.
    pub fn seal(self, algorithm: &str, nonce: &[u8], plaintext: &[u8], associated_data: &[u8]) -> Result<Sealed> {
        seal(self.subtle("encrypt", algorithm, plaintext), nonce, associated_data)
    }

    /// Reverses [`Key::seal`]. After a rotation, name the key `sealed.key`.
    pub fn open(self, algorithm: &str, sealed: &Sealed, associated_data: &[u8]) -> Result<Vec<u8>> {
        open(self.subtle("decrypt", algorithm, &sealed.ciphertext), sealed, associated_data)
    }

    /// Is [`Key::seal`] for the bytes of another key, with an algorithm such as `A256KW`.
    pub fn wrap_key(self, algorithm: &str, nonce: &[u8], key: &[u8], associated_data: &[u8]) -> Result<Sealed> {
        seal(self.subtle("wrapkey", algorithm, key), nonce, associated_data)
    }

    pub fn unwrap_key(self, algorithm: &str, wrapped: &Sealed, associated_data: &[u8]) -> Result<Vec<u8>> {
        open(self.subtle("unwrapkey", algorithm, &wrapped.ciphertext), wrapped, associated_data)
    }

    /// Signs a digest made with the algorithm's hash or, for `EdDSA`, the message itself.
    pub fn sign(self, algorithm: &str, digest: &[u8]) -> Result<Vec<u8>> {
        data_of(Op::Subtle, self.subtle("sign", algorithm, digest))
    }

    /// Reports whether a signature is good. A bad one is not an error.
    pub fn verify(self, algorithm: &str, digest: &[u8], signature: &[u8]) -> Result<bool> {
        ask(Op::Subtle, self.subtle("verify", algorithm, digest).bytes(9, signature), |reply| reply.flag(3))
    }

    /// Returns the public part of an asymmetric key, in the format `PEM` or `JSON`.
    pub fn public(self, format: &str) -> Result<String> {
        ask(Op::Subtle, self.subtle("getkey", "", &[]).text(10, format), |reply| reply.text(1))
    }

    fn encode(self, data: &[u8]) -> Writer {
        Writer::default().text(1, self.component).text(2, self.name).bytes(3, data)
    }

    fn subtle(self, operation: &str, algorithm: &str, data: &[u8]) -> Writer {
        self.encode(data).text(4, operation).text(5, algorithm)
    }
}

fn data_of(op: Op, frame: Writer) -> Result<Vec<u8>> {
    ask(op, frame, |reply| reply.bytes(1))
}

fn seal(frame: Writer, nonce: &[u8], associated_data: &[u8]) -> Result<Sealed> {
    ask(Op::Subtle, frame.bytes(6, nonce).bytes(7, associated_data), |reply| Sealed {
        ciphertext: reply.bytes(1),
        nonce: nonce.to_vec(),
        tag: reply.bytes(2),
        key: reply.text(4),
    })
}

fn open(frame: Writer, sealed: &Sealed, associated_data: &[u8]) -> Result<Vec<u8>> {
    data_of(Op::Subtle, frame.bytes(6, &sealed.nonce).bytes(7, associated_data).bytes(8, &sealed.tag))
}
