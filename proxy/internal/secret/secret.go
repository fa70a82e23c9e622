// Package secret holds a setting that is given either as a value or as a file,
// and follows the file when it is rotated.
package secret

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
)

const maxFileSize = 64 << 10

// A Source gives the present value of one secret. Goroutines may share it.
type Source struct {
	setting string
	file    string // empty if the value cannot change
	reading sync.Mutex
	value   atomic.Pointer[string]
}

// Open returns the secret that value or file gives; with neither it is empty.
// Errors call the value setting, and the file setting+"-file".
func Open(setting, value, file string) (*Source, error) {
	if value != "" && file != "" {
		return nil, fmt.Errorf("%s and %[1]s-file: give only one of them", setting)
	}
	s := &Source{setting: setting, file: file}
	s.value.Store(&value)
	if _, err := s.Refresh(); err != nil {
		return nil, err
	}
	// A pipe, as a shell's <(command) makes, can be read only once.
	if info, err := os.Stat(file); err == nil && !info.Mode().IsRegular() {
		s.file = ""
	}
	return s, nil
}

// Value returns the last good value, without I/O.
func (s *Source) Value() string { return *s.value.Load() }

// Refresh reads the file again. After an error the value stays what it was.
func (s *Source) Refresh() (changed bool, err error) {
	if s.file == "" {
		return false, nil
	}
	s.reading.Lock()
	defer s.reading.Unlock()
	value, err := read(s.file)
	if err != nil {
		// The path is left out: it is the secret itself if the two forms were mixed up.
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			err = fmt.Errorf("cannot read the file: %w", pathErr.Err)
		}
		return false, fmt.Errorf("%s-file: %w", s.setting, err)
	}
	return *s.value.Swap(&value) != value, nil
}

func read(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }()
	content, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	value := bytes.TrimRight(bytes.TrimPrefix(content, []byte("\ufeff")), "\r\n")
	switch {
	case err != nil:
		return "", err
	case len(content) > maxFileSize:
		return "", fmt.Errorf("the file is larger than %d kB", maxFileSize>>10)
	case bytes.HasPrefix(content, []byte("\xff\xfe")), bytes.HasPrefix(content, []byte("\xfe\xff")):
		return "", errors.New("the file is in UTF-16; save it as UTF-8")
	case len(value) == 0:
		return "", errors.New("the file is empty")
	}
	return string(value), nil
}
