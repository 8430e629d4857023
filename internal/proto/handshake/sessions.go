package handshake

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"slices"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/secure"
)

// notePrefix marks our entry in a session's Extra, which other layers may use too.
const notePrefix = "rudp2 "

// A note is what a client keeps beside a ticket.
type note struct {
	Identity []byte // the client's own

	// The rest is only for early data.
	Parameters []byte // the server's
	Protocol   []byte
	Suite      int
	Staple     []byte   // of OCSP
	Timestamps [][]byte // of Certificate Transparency
	// Chains has the server's certificates, and then each chain that was verified.
	Chains [][][]byte
}

// sessions is one dial's view of the client's cache of sessions.
type sessions struct {
	cache     tls.ClientSessionCache
	config    *tls.Config
	wantEarly bool

	offered    bool
	remembered packet.Parameters // of a session that is offered with early data

	// Of the finished handshake, for the ticket that follows it.
	state  tls.ConnectionState
	peer   packet.Parameters
	stored bool
}

// Get returns a session, unless the client's own key has changed since.
func (s *sessions) Get(key string) (*tls.ClientSessionState, bool) {
	cached, _ := s.cache.Get(key)
	ticket, shared, err := cached.ResumptionState()
	if shared == nil || err != nil {
		return nil, false
	}
	n, ok := findNote(shared.Extra)
	if !ok || !bytes.Equal(n.Identity, secure.Identity(s.config)) {
		return nil, false
	}
	session := *shared // other dials may be using it
	session.EarlyData = session.EarlyData && s.wantEarly
	if session.EarlyData && s.prepareEarly(&n) != nil {
		return nil, false
	}
	cached, err = tls.NewResumptionState(ticket, &session)
	s.offered = err == nil
	return cached, s.offered
}

// prepareEarly puts the remembered server to the application's checks. TLS does that
// only when the server has answered, by which time it has had the early data.
func (s *sessions) prepareEarly(n *note) (err error) {
	s.remembered, err = packet.Options(n.Parameters).Parameters()
	if err != nil || s.config.VerifyConnection == nil {
		return err
	}
	state := tls.ConnectionState{
		Version: tls.VersionTLS13, DidResume: true, ServerName: s.config.ServerName, NegotiatedProtocol: string(n.Protocol),
		CipherSuite: uint16(n.Suite), OCSPResponse: n.Staple, SignedCertificateTimestamps: n.Timestamps,
	}
	for i, raw := range n.Chains {
		chain, err := x509.ParseCertificates(slices.Concat(raw...))
		switch {
		case err != nil:
			return err
		case i == 0:
			state.PeerCertificates = chain
		default:
			state.VerifiedChains = append(state.VerifiedChains, chain)
		}
	}
	return s.config.VerifyConnection(state)
}

// Put stores a session with its note. TLS puts nil to drop one that has failed.
func (s *sessions) Put(key string, cached *tls.ClientSessionState) {
	if _, session, _ := cached.ResumptionState(); session != nil {
		n := note{Identity: secure.Identity(s.config)}
		if session.EarlyData {
			n.Parameters = s.peer.Encode()
			n.Protocol = []byte(s.state.NegotiatedProtocol)
			n.Suite = int(s.state.CipherSuite)
			n.Staple = s.state.OCSPResponse
			n.Timestamps = s.state.SignedCertificateTimestamps
			n.Chains = append(n.Chains, secure.RawCertificates(s.state.PeerCertificates))
			for _, chain := range s.state.VerifiedChains {
				n.Chains = append(n.Chains, secure.RawCertificates(chain))
			}
		}
		encoded, err := asn1.Marshal(n)
		if err != nil {
			return
		}
		session.Extra = append(session.Extra, append([]byte(notePrefix), encoded...))
		s.stored = true
	}
	s.cache.Put(key, cached)
}

func findNote(extras [][]byte) (n note, ok bool) {
	for _, extra := range extras {
		if encoded, ours := bytes.CutPrefix(extra, []byte(notePrefix)); ours {
			_, err := asn1.Unmarshal(encoded, &n)
			return n, err == nil
		}
	}
	return n, false
}
