// Package certs makes throwaway TLS certificates for tests.
package certs

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Set is an authority, a server certificate for 127.0.0.1 and a client
// certificate. Its strings are the paths of PEM files.
type Set struct {
	Authority             *x509.Certificate
	CAFile                string
	ServerCert, ServerKey string
	ClientCert, ClientKey string
}

// New makes a set that lasts for the test.
func New(t testing.TB) Set {
	t.Helper()
	m := maker{t: t, dir: t.TempDir()}
	var s Set
	s.CAFile, _ = m.issue("authority", &x509.Certificate{IsCA: true, KeyUsage: x509.KeyUsageCertSign})
	s.ServerCert, s.ServerKey = m.issue("receiver", &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}})
	s.ClientCert, s.ClientKey = m.issue("sender", &x509.Certificate{})
	s.Authority = m.authority
	return s
}

type maker struct {
	t         testing.TB
	dir       string
	authority *x509.Certificate
	signer    *ecdsa.PrivateKey
}

// issue signs a certificate. The first one signs itself and then the others.
func (m *maker) issue(name string, c *x509.Certificate) (certFile, keyFile string) {
	c.Subject, c.BasicConstraintsValid = pkix.Name{CommonName: name}, true
	c.NotBefore, c.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	m.must(err)
	if m.authority == nil {
		m.authority, m.signer = c, key
	}
	cert, err := x509.CreateCertificate(rand.Reader, c, m.authority, key.Public(), m.signer)
	m.must(err)
	if c.IsCA {
		m.authority, err = x509.ParseCertificate(cert)
		m.must(err)
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	m.must(err)
	return m.write(name+".pem", "CERTIFICATE", cert), m.write(name+".key", "PRIVATE KEY", secret)
}

func (m *maker) write(name, kind string, der []byte) string {
	path := filepath.Join(m.dir, name)
	m.must(os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
	return path
}

func (m *maker) must(err error) {
	if err != nil {
		m.t.Fatal(err)
	}
}
