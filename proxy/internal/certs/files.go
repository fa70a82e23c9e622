package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
)

// maxFileSize leaves room for a whole system's bundle of authorities.
const maxFileSize = 4 << 20

// A file is a path and the setting that gave it.
type file struct{ setting, path string }

func (f file) read() ([]byte, error) {
	if strings.Contains(f.path, "-----BEGIN") { // an error from Open would print the key
		return nil, fmt.Errorf("%s: must be the path of a file, not its content", f.setting)
	}
	opened, err := os.Open(f.path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.setting, err)
	}
	defer func() { _ = opened.Close() }()
	content, err := io.ReadAll(io.LimitReader(opened, maxFileSize+1))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.setting, err)
	}
	if len(content) > maxFileSize {
		return nil, fmt.Errorf("%s: the file is larger than %d MB", f.setting, maxFileSize>>20)
	}
	return bytes.TrimPrefix(content, []byte("\ufeff")), nil
}

// A loaded value is parsed from files, and again when their content changes.
// Reading them costs far less than the handshake that asks for it, and unlike
// a file's time its content cannot mislead.
type loaded[T any] struct {
	files  []file
	parse  func(contents [][]byte) (T, error)
	report func(error)

	mu       sync.Mutex
	contents [][]byte
	value    T
	failure  string // the last one reported
}

func (l *loaded[T]) load() error {
	contents := make([][]byte, len(l.files))
	for i, f := range l.files {
		var err error
		if contents[i], err = f.read(); err != nil {
			return err
		}
	}
	if slices.EqualFunc(contents, l.contents, bytes.Equal) {
		return nil
	}
	value, err := l.parse(contents)
	if err == nil {
		l.contents, l.value = contents, value
	}
	return err
}

// current returns the last good value: the zero one if there are no files.
func (l *loaded[T]) current() T {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.load(); err == nil {
		l.failure = ""
	} else if err.Error() != l.failure {
		l.failure = err.Error()
		l.report(err)
	}
	return l.value
}

// material is what one side of a connection shows, and whom it trusts.
type material struct {
	own         loaded[[]tls.Certificate]
	authorities loaded[*x509.CertPool]
}

// load reads the files whose settings start with prefix. Any may be absent.
func load(prefix, certFile, keyFile, caFile string, report func(error)) (*material, error) {
	cert, key := file{prefix + "cert-file", certFile}, file{prefix + "key-file", keyFile}
	ca := file{prefix + "ca-cert-file", caFile}
	if (certFile == "") != (keyFile == "") {
		return nil, fmt.Errorf("%s and %s: give both or neither", cert.setting, key.setting)
	}
	m := new(material)
	m.own.report, m.authorities.report = report, report
	if certFile != "" {
		m.own.files = []file{cert, key}
		m.own.parse = func(contents [][]byte) ([]tls.Certificate, error) {
			pair, err := tls.X509KeyPair(contents[0], contents[1])
			if err != nil {
				return nil, fmt.Errorf("%s and %s: %w", cert.setting, key.setting, err)
			}
			return []tls.Certificate{pair}, nil
		}
	}
	if caFile != "" {
		m.authorities.files = []file{ca}
		m.authorities.parse = func(contents [][]byte) (*x509.CertPool, error) {
			pool := x509.NewCertPool()
			if !pool.AppendCertsFromPEM(contents[0]) {
				return nil, errors.New(ca.setting + ": the file holds no certificate in PEM form")
			}
			return pool, nil
		}
	}
	if err := m.own.load(); err != nil {
		return nil, err
	}
	return m, m.authorities.load()
}
