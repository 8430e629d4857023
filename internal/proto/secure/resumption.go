package secure

import (
	"bytes"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"slices"
)

// extensionPSKModes is in the hello of a client that takes tickets (RFC 8446 §4.2.9).
const extensionPSKModes = 45

// Identity returns a digest of the certificates with which an end can prove itself.
// A session is resumed only under the identity that it began with.
func Identity(config *tls.Config) []byte {
	digest := sha256.New()
	for _, certificate := range config.Certificates {
		for _, der := range certificate.Certificate {
			digest.Write(der) // DER says its own length
		}
	}
	return digest.Sum(nil)
}

// chooseCertificate calls GetCertificate where crypto/tls would in a full handshake. A
// resumed one thus passes that callback too, and its ticket is checked against the answer.
func chooseCertificate(config *tls.Config, hello *tls.ClientHelloInfo) error {
	get := config.GetCertificate
	config.GetCertificate = nil
	if get == nil || len(config.Certificates) > 0 && hello.ServerName == "" {
		return nil
	}
	certificate, err := get(hello)
	if certificate != nil {
		config.Certificates = []tls.Certificate{*certificate}
	}
	return err
}

// bindTickets makes a server's tickets good only for its present certificates and for one
// server name. Unless the application wraps them itself, they are sealed with the keys of sealer.
func bindTickets(config, sealer *tls.Config, serverName string) {
	wrap, unwrap := config.WrapSession, config.UnwrapSession
	if wrap == nil {
		wrap = sealer.EncryptTicket
	}
	if unwrap == nil {
		unwrap = sealer.DecryptTicket
	}
	binding := func() []byte { return fmt.Appendf(nil, "rudp2 %s%s", Identity(config), serverName) }
	config.WrapSession = func(state tls.ConnectionState, session *tls.SessionState) ([]byte, error) {
		session.Extra = append(session.Extra, binding())
		return wrap(PublicState(state), session)
	}
	config.UnwrapSession = func(ticket []byte, state tls.ConnectionState) (*tls.SessionState, error) {
		session, err := unwrap(ticket, PublicState(state))
		if session == nil || err != nil {
			return nil, err
		}
		// After a HelloRetryRequest, crypto/tls's client computes its binder before it withdraws
		// its offer of early data. The binder is then wrong, so such a handshake must be a full one.
		if session.EarlyData && state.HelloRetryRequest {
			return nil, nil
		}
		if want := binding(); !slices.ContainsFunc(session.Extra, func(extra []byte) bool { return bytes.Equal(extra, want) }) {
			return nil, nil
		}
		return session, nil
	}
}

// verifyResumedPeers has VerifyPeerCertificate called for resumed sessions too,
// which crypto/tls does not do.
func verifyResumedPeers(config *tls.Config) {
	verifyPeer, verifyConnection := config.VerifyPeerCertificate, config.VerifyConnection
	if verifyPeer == nil {
		return
	}
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if state.DidResume {
			if err := verifyPeer(RawCertificates(state.PeerCertificates), state.VerifiedChains); err != nil {
				return err
			}
		}
		if verifyConnection == nil {
			return nil
		}
		return verifyConnection(state)
	}
}

// RawCertificates returns the DER of each certificate.
func RawCertificates(certificates []*x509.Certificate) (raw [][]byte) {
	for _, certificate := range certificates {
		raw = append(raw, certificate.Raw)
	}
	return raw
}
