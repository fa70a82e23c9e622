package harness

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// CA is a private certificate authority that lasts for one test.
type CA struct {
	CertFile string // its certificate, as PEM

	t    testing.TB
	root Cert
}

// Cert is a certificate and its key, good for a server and for a client.
type Cert struct {
	CertFile, KeyFile string // as PEM
	TLS               tls.Certificate
}

// NewCA generates a certificate authority.
func NewCA(t testing.TB) *CA {
	t.Helper()
	ca := &CA{t: t}
	ca.root = ca.sign(&x509.Certificate{
		Subject:               pkix.Name{CommonName: "test CA " + rand.Text()},
		NotAfter:              time.Now().Add(24 * time.Hour),
		IsCA:                  true,
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageCertSign,
	})
	ca.CertFile = ca.root.CertFile
	return ca
}

// Issue signs a certificate for the given DNS names and IP addresses; with
// none, for localhost and 127.0.0.1.
func (ca *CA) Issue(names ...string) Cert {
	ca.t.Helper()
	return ca.IssueUntil(time.Now().Add(24*time.Hour), names...)
}

// IssueUntil is Issue with an expiry time, which may be up to a day in the past.
func (ca *CA) IssueUntil(notAfter time.Time, names ...string) Cert {
	ca.t.Helper()
	if len(names) == 0 {
		names = []string{"localhost", "127.0.0.1"}
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: names[0]},
		NotAfter:    notAfter,
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, name := range names {
		if ip := net.ParseIP(name); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, name)
		}
	}
	return ca.sign(template)
}

// ClientConfig trusts this authority alone and presents certs, if any.
func (ca *CA) ClientConfig(certs ...Cert) *tls.Config {
	config := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "localhost", MinVersion: tls.VersionTLS12}
	config.RootCAs.AddCert(ca.root.TLS.Leaf)
	for _, c := range certs {
		config.Certificates = append(config.Certificates, c.TLS)
	}
	return config
}

// sign gives template a new key and signs it: by the root, or by itself if it is the root.
func (ca *CA) sign(template *x509.Certificate) Cert {
	ca.t.Helper()
	c, err := writeCert(ca.t.TempDir(), template, ca.root.TLS)
	Check(ca.t, err)
	return c
}

// SelfSigned writes a certificate for 127.0.0.1 to dir, for a program that is no test.
func SelfSigned(dir string) (Cert, error) {
	return writeCert(dir, &x509.Certificate{
		Subject: pkix.Name{CommonName: "localhost"}, NotAfter: time.Now().Add(24 * time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA: true, BasicConstraintsValid: true,
	}, tls.Certificate{})
}

func writeCert(dir string, template *x509.Certificate, root tls.Certificate) (Cert, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return Cert{}, err
	}
	template.NotBefore = time.Now().Add(-48 * time.Hour)
	parent, signer := root.Leaf, root.PrivateKey
	if template.IsCA {
		parent, signer = template, key
	}
	certDER, certErr := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(key)
	c := Cert{CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	if err := errors.Join(certErr, keyErr,
		os.WriteFile(c.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}), 0o600),
		os.WriteFile(c.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600),
	); err != nil {
		return Cert{}, err
	}
	c.TLS, err = tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	return c, err
}
