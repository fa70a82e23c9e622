package settings

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

const maxFileSize = 1 << 20

// A File is the config file of a running server. It is not safe for concurrent use.
type File struct {
	Path    string
	Content []byte // as last accepted

	sources    Sources
	given      layer     // the flags and variables, which override it
	overridden bool      // the rules come from a flag or a variable instead
	first      *document // as it was at start-up
	ruleCount  int       // as last accepted
}

// openFile reads the file that given names, if any. A file that can be read is
// returned even if it has an error.
func openFile(sources Sources, given layer) (*File, error) {
	config := given["config"]
	setting, _ := lookup("config")
	path := setting.unquote(config.last(), func(string) error { return nil })
	if path == "" {
		return nil, nil
	}
	_, overridden := given["rule"]
	f := &File{Path: path, sources: sources, given: given, overridden: overridden}
	var content bytes.Buffer
	if err := ReadFile(f.Path, &content); err != nil {
		return nil, &Error{config.where, blameReference(err, hasReference(path))}
	}
	doc, err := parseDocument(f.Path, content.Bytes())
	f.Content, f.first, f.ruleCount = content.Bytes(), doc, len(doc.rules)
	return f, err
}

func (f *File) values() layer {
	if f == nil {
		return nil
	}
	return f.first.values
}

// topLevelEntry matches a key at the start of a line, with the lines that belong to it.
var topLevelEntry = regexp.MustCompile(`(?m)^\w.*(\n([^\w\n].*|$))*`)

// salvage reads a broken file one entry at a time, keeping those that are whole.
func salvage(path string, content []byte) layer {
	values := layer{}
	for _, entry := range topLevelEntry.FindAllString(decode(content), -1) {
		if doc, err := parseDocument(path, []byte(entry)); err == nil {
			maps.Copy(values, doc.values)
		}
	}
	return values
}

// ReadFile replaces what into holds with the content of a config file.
func ReadFile(path string, into *bytes.Buffer) error {
	into.Reset()
	file, err := os.Open(path)
	if err == nil {
		_, err = into.ReadFrom(io.LimitReader(file, maxFileSize+1))
		_ = file.Close() // only read
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	switch {
	case err != nil:
		return fmt.Errorf("cannot read %s: %w", path, err)
	case into.Len() > maxFileSize:
		return fmt.Errorf("%s is too large: the limit is %s", path, formatSize(maxFileSize))
	}
	return nil
}

// An Update is what a new version of the file brings.
type Update struct {
	Rules        []ttipolicy.Rule
	Overridden   bool     // Rules do not apply, since a flag or a variable gives them
	NeedsRestart []string // the other settings that differ from those at start-up

	Warnings, Mistakes []string // as in Settings
}

// Accept reads a new version of the file, unless it is bad or looks half-written.
func (f *File) Accept(content []byte) (Update, error) {
	doc, err := parseDocument(f.Path, content)
	if err != nil {
		return Update{}, err
	}
	values, err := overlay(doc.values, f.given)
	if err != nil {
		return Update{}, err
	}
	s, err := resolve(values)
	if err != nil {
		return Update{}, err
	}
	switch {
	case !doc.hasRules && f.ruleCount > 0 && !f.overridden:
		return Update{}, &Error{f.Path, errors.New("has no rules, so it may be half-written; to remove them all, write rules: []")}
	case cutMidLine(f.Content, content):
		return Update{}, &Error{f.Path, errors.New("is the last version cut off within a line; if that is meant, end it with a newline")}
	}
	if !f.overridden {
		s.Proxy.Rules = doc.rules
	}
	s.File = f
	s.review(f.sources)
	update := Update{Rules: doc.rules, Overridden: f.overridden, Warnings: s.Warnings, Mistakes: s.Mistakes}
	for _, setting := range All() {
		if !slices.Equal(f.first.values[setting.Name].texts, doc.values[setting.Name].texts) {
			update.NeedsRestart = append(update.NeedsRestart, setting.Name)
		}
	}
	f.Content, f.ruleCount = bytes.Clone(content), len(doc.rules)
	return update, nil
}

// cutMidLine reports whether after is before, stopping short within a line.
func cutMidLine(before, after []byte) bool {
	rest, isPrefix := strings.CutPrefix(decode(before), decode(after))
	restOfLine, _, _ := strings.Cut(rest, "\n")
	return isPrefix && !strings.HasSuffix(decode(after), "\n") && strings.TrimSpace(restOfLine) != ""
}
