package transport

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"
)

// identityLabel sets the TLS identity apart from other uses of a key. It is
// part of the wire format.
const identityLabel = "urbcast 1 tls identity"

// identity is the Ed25519 public key derived from a cluster key.
type identity [ed25519.PublicKeySize]byte

// sessionKeys are the identities that the two ends showed; zero in clear.
type sessionKeys struct{ ours, theirs identity }

// keyring is immutable. A member shows the primary identity and accepts any.
type keyring struct {
	identities  []identity
	certificate tls.Certificate
}

func newKeyring(keys [][32]byte) (*keyring, error) {
	ring := &keyring{}
	for i, key := range keys {
		if key == [32]byte{} {
			return nil, fmt.Errorf("key %d is empty: generate one, or read it from a key file", i+1)
		}
		seed, err := hkdf.Key(sha256.New, key[:], nil, identityLabel, ed25519.SeedSize)
		if err != nil {
			return nil, fmt.Errorf("deriving an identity: %w", err)
		}
		private := ed25519.NewKeyFromSeed(seed)
		ring.identities = append(ring.identities, identity(private.Public().(ed25519.PublicKey)))
		if i == 0 {
			if ring.certificate, err = selfSign(private); err != nil {
				return nil, fmt.Errorf("making a certificate: %w", err)
			}
		}
	}
	return ring, nil
}

// selfSign wraps a key in the certificate that TLS wants. Only its public key is
// ever checked, so clocks play no part.
func selfSign(private ed25519.PrivateKey) (tls.Certificate, error) {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		NotBefore:    time.Unix(0, 0),
		NotAfter:     time.Date(9999, time.December, 31, 23, 59, 59, 0, time.UTC),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, err
}

func (r *keyring) secured() bool { return len(r.identities) > 0 }

func (r *keyring) allows(keys sessionKeys) bool {
	return !r.secured() || slices.Contains(r.identities, keys.ours) && slices.Contains(r.identities, keys.theirs)
}

var errUnknownKey = refusal{errors.New("wrong key: its primary key is not among ours")}

// tlsConfig serves one handshake, on either side, and notes its keys in used.
func (r *keyring) tlsConfig(used *sessionKeys) *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{r.certificate},
		ClientAuth:   tls.RequireAnyClientCert,
		// There is no authority to ask. VerifyConnection pins the public key, and
		// TLS still makes the other end prove that it holds the private one.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 {
				return errUnknownKey
			}
			public, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
			if !ok || !slices.Contains(r.identities, identity(public)) {
				return errUnknownKey
			}
			*used = sessionKeys{ours: r.identities[0], theirs: identity(public)}
			return nil
		},
		SessionTicketsDisabled:      true, // a resumed session would skip the proof
		DynamicRecordSizingDisabled: true,
	}
}
