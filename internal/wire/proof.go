package wire

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
)

// From version 11.4, MariaDB ends a login over TLS with a digest of the account's password hash, the greeting's
// scramble and its own certificate. A client that knows the password can then trust a certificate that nobody has signed.

const proofVersion = "\x01"

// CertificateProof is that digest, as the OK packet's text has it.
func CertificateProof(passwordHash, scramble, certificate []byte) string {
	fingerprint := sha256.Sum256(certificate)
	digest := sha256.Sum256(slices.Concat(passwordHash, scramble, fingerprint[:]))
	return proofVersion + strings.ToUpper(hex.EncodeToString(digest[:]))
}

// ProofIn returns the part of a login's OK packet that is the proof, or nil.
func ProofIn(ok []byte) []byte {
	r := reader{data: ok}
	r.bytes(1)
	r.lengthEncoded()
	r.lengthEncoded()
	r.bytes(4)
	text := r.text()
	if len(text) != len(proofVersion)+2*sha256.Size || text[0] != proofVersion[0] {
		return nil
	}
	return text
}
