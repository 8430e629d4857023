package transport

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/big"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/congestion"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

// keyOf returns a shared key with ticket keys of its own. Equal seeds give equal keys.
func keyOf(seed byte) *tls.Config { return must(secure.RandomKeyConfig([]byte{31: seed})) }

// newCertificate returns a certificate for "server" that is its own root, and about so much larger than need be.
func newCertificate(padding int) tls.Certificate {
	public, key, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), DNSNames: []string{"server"}, NotAfter: time.Now().Add(1000 * time.Hour),
		SubjectKeyId: make([]byte, padding),
	}
	der := must(x509.CreateCertificate(rand.Reader, template, template, public, key))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: must(x509.ParseCertificate(der))}
}

func poolOf(certificates ...tls.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, c := range certificates {
		pool.AddCert(c.Leaf)
	}
	return pool
}

// visit makes a connection, and closes it. It reports whether both ends resumed a session.
func (r *rig) visit() (resumed bool) {
	r.t.Helper()
	client, server := r.connect()
	transfer(r.t, client, server, []byte("hello"))
	<-client.Done()
	<-server.Done()
	ours, theirs := client.ConnectionState(), server.ConnectionState()
	if ours.DidResume != theirs.DidResume || ours.CurveID != tls.X25519MLKEM768 || len(ours.PeerCertificates) == 0 {
		r.t.Errorf("the client has %+v, and the server %+v", ours, theirs)
	}
	return ours.DidResume
}

// reopen replaces an endpoint by a new one at the same address.
func (r *rig) reopen(old *Endpoint, socket **netsim.Socket, config *Config) *Endpoint {
	old.Close()
	*socket = must((*socket).Reopen())
	return must(NewEndpoint(*socket, config))
}

func (r *rig) restartServer(config *Config) {
	r.acceptor = r.reopen(r.acceptor, &r.Server, config)
	r.listener = must(r.acceptor.Listen())
}

func (r *rig) restartClient(config *Config) { r.dialer = r.reopen(r.dialer, &r.Client, config) }

func TestSessionsResumeByDefault(t *testing.T) {
	for name, configs := range map[string]func() (client, server *tls.Config){
		"shared key": func() (_, _ *tls.Config) { return keyOf(1), keyOf(1) },
		"certificate": func() (_, _ *tls.Config) {
			c := newCertificate(0)
			return &tls.Config{ServerName: "server", RootCAs: poolOf(c)}, &tls.Config{Certificates: []tls.Certificate{c}}
		},
		"a ticket of several packets": func() (_, _ *tls.Config) {
			c := newCertificate(2000)
			both := &tls.Config{
				ServerName: "server", RootCAs: poolOf(c), Certificates: []tls.Certificate{c},
				ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: poolOf(c), NextProtos: []string{"h2"},
			}
			return both, both
		},
	} {
		client, server := configs()
		onRig(t, &Config{TLS: client}, &Config{TLS: server}, func(t *testing.T, r *rig) {
			if r.visit() || !r.visit() || !r.visit() || r.acceptor.Stats().Resumed != 2 {
				t.Errorf("%s: %d of 3 connections were resumed", name, r.acceptor.Stats().Resumed)
			}
		})
	}
}

func TestCallsOfDialShareTheTicketsOfOneConfiguration(t *testing.T) {
	listener := must(Listen("127.0.0.1:0", &Config{TLS: keyOf(1)}))
	defer listener.Close()
	key := keyOf(1)
	for i, key := range []*tls.Config{key, key, keyOf(1)} {
		client := must(Dial(t.Context(), listener.Addr().String(), &Config{TLS: key}))
		transfer(t, client, must(listener.AcceptConn(t.Context())), nil)
		if client.ConnectionState().DidResume != (i == 1) {
			t.Errorf("dial %d: resumed is %v", i, i != 1)
		}
	}
}

func TestEitherEndCanTurnResumptionOff(t *testing.T) {
	for name, change := range map[string]func(client, server *tls.Config){
		"client": func(c, _ *tls.Config) { c.SessionTicketsDisabled = true },
		"server": func(_, s *tls.Config) { s.SessionTicketsDisabled = true },
		"a client whose key may change": func(c, _ *tls.Config) {
			c.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &c.Certificates[0], nil }
		},
	} {
		client, server := keyOf(1), keyOf(1)
		change(client, server)
		onRig(t, &Config{TLS: client}, &Config{TLS: server}, func(t *testing.T, r *rig) {
			first, second := r.visit(), r.visit()
			if first || second {
				t.Errorf("%s: a session was resumed", name)
			}
		})
	}
}

// The ticket keys and the cache stay, so that only the change of key can end the session.
func TestASessionDoesNotOutliveASharedKey(t *testing.T) {
	for name, restart := range map[string]func(*rig, *Config){"server": (*rig).restartServer, "client": (*rig).restartClient} {
		cache := tls.NewLRUClientSessionCache(1)
		config := func(seed byte) *Config {
			key := keyOf(seed)
			key.ClientSessionCache = cache
			key.SetSessionTicketKeys([][32]byte{{1}})
			return &Config{TLS: key}
		}
		onRig(t, config(1), config(1), func(t *testing.T, r *rig) {
			r.visit()
			restart(r, config(1))
			if !r.visit() {
				t.Errorf("the session did not outlive a restart of the %s", name)
			}
			restart(r, config(2))
			if _, err := r.dialer.Dial(t.Context(), r.listener.Addr()); !errors.Is(err, ErrWrongKey) {
				t.Errorf("with a new key at the %s: %v", name, err)
			}
		})
	}
}

func TestASessionDoesNotOutliveACertificate(t *testing.T) {
	old, renewed := newCertificate(0), newCertificate(0)
	current, cache := &old, tls.NewLRUClientSessionCache(1)
	server := &tls.Config{
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return current, nil },
		ClientAuth:     tls.RequireAnyClientCert,
	}
	client := func(own tls.Certificate) *Config {
		return &Config{TLS: &tls.Config{ServerName: "server", RootCAs: poolOf(old, renewed), Certificates: []tls.Certificate{own}, ClientSessionCache: cache}}
	}
	onRig(t, client(old), &Config{TLS: server}, func(t *testing.T, r *rig) {
		r.visit()
		for name, change := range map[string]func(){
			"the server's certificate": func() { current = &renewed },
			"the client's certificate": func() { r.restartClient(client(renewed)) },
			"the ticket keys":          func() { server.SetSessionTicketKeys([][32]byte{{2}}) },
		} {
			change()
			if r.visit() || !r.visit() {
				t.Errorf("after a change of %s, the old session was resumed or the new one was not", name)
			}
		}
	})
}

func TestAResumedSessionPassesTheCallersChecks(t *testing.T) {
	var revoked error
	byConnection := func(c *tls.Config) {
		pin := c.VerifyConnection
		c.VerifyConnection = func(state tls.ConnectionState) error {
			if state.CipherSuite == 0 {
				t.Errorf("the check saw only %+v", state)
			}
			return errors.Join(pin(state), revoked)
		}
	}
	byCertificate := func(c *tls.Config) {
		c.VerifyPeerCertificate = func(raw [][]byte, _ [][]*x509.Certificate) error {
			must(x509.ParseCertificate(raw[0]))
			return revoked
		}
	}
	for _, check := range []func(*tls.Config){byConnection, byCertificate} {
		for checker := range 2 {
			for _, early := range []bool{false, true} {
				keys := []*tls.Config{keyOf(1), keyOf(1)}
				check(keys[checker])
				revoked = nil
				onRig(t, &Config{TLS: keys[0], EarlyData: early}, &Config{TLS: keys[1], EarlyData: early}, func(t *testing.T, r *rig) {
					if r.visit() || !r.visit() {
						t.Fatal("no session was resumed")
					}
					revoked = errors.New("revoked")
					c, err := r.dialer.Dial(t.Context(), r.listener.Addr())
					if err == nil {
						c.Write([]byte("a secret"))
						err = c.Close()
					}
					if stats := r.acceptor.Stats(); err == nil || stats.Accepted != 2 {
						t.Errorf("checked by end %d, early %v: %v, and the server has %+v", checker, early, err, stats)
					}
				})
			}
		}
	}
}

func TestAResumedHandshakeIsDoubledOnlyWherePacketsWereLost(t *testing.T) {
	cost := func(loss float64) (up units.Bytes) {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, path(50*units.Mbps, 40*ms, 0, 1), &Config{TLS: keyOf(1)}, &Config{TLS: keyOf(1)})
			client, server := r.connect()
			time.Sleep(time.Second)
			r.both(func(l *netsim.Link) { l.Loss = loss })
			transfer(t, client, server, randomBytes(50*units.KiB))
			r.mend()
			<-client.Done()
			before, _ := r.Stats()
			r.visit()
			after, _ := r.Stats()
			up = after.Bytes - before.Bytes
		})
		return up
	}
	if clean, lossy := cost(0), cost(0.2); clean > 3600 || lossy < 4800 {
		t.Errorf("the client sent %d bytes on a clean path, and %d on one that had lost packets", clean, lossy)
	}
}

// A savingController leaves the same measurement after every connection.
type savingController struct{ congestion.Controller }

var measured = congestion.Saved{Window: units.MiB, RTT: 40 * ms}

func (savingController) Save() congestion.Saved { return measured }

func TestOneLaterConnectionStartsFromWhatWasMeasured(t *testing.T) {
	var starts []congestion.Saved
	config := using("newreno", "aimd")
	aimd := config.Congestion.New
	config.Congestion.New = func(sender congestion.Sender, start congestion.Start) congestion.Controller {
		starts = append(starts, start.Saved)
		return savingController{aimd(sender, start)}
	}
	onRig(t, testConfig(), config, func(t *testing.T, r *rig) {
		r.visit()
		r.connect()
		r.visit()
		time.Sleep(pathLifetime + time.Second)
		r.visit()
		if want := []congestion.Saved{{}, measured, {}, {}}; !slices.Equal(starts, want) {
			t.Errorf("the connections started from %v, want %v", starts, want)
		}
	})
}
