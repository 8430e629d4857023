package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"time"
)

type certificates struct {
	authority, server, client, stranger tls.Certificate
}

func makeCertificates() (c certificates, err error) {
	if c.authority, err = issue("authority.example", nil); err != nil {
		return c, err
	}
	if c.server, err = issue("server.example", &c.authority); err != nil {
		return c, err
	}
	if c.client, err = issue("client.example", &c.authority); err != nil {
		return c, err
	}
	c.stranger, err = issue("stranger.example", nil)
	return c, err
}

// issue makes a certificate that is good for an hour. With no issuer, it is its own authority.
func issue(name string, issuer *tls.Certificate) (tls.Certificate, error) {
	public, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		DNSNames:              []string{name},
		NotBefore:             time.Now().Add(-time.Minute),
		NotAfter:              time.Now().Add(time.Hour),
		IsCA:                  issuer == nil,
		BasicConstraintsValid: true,
	}
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, public, issuer.PrivateKey)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}
