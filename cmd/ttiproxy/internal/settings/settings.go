// Package settings merges flags, the environment and a YAML file into one
// configuration. Each setting is declared once, in table.go; its flag, variable,
// key and entry in the reference all derive from that.
package settings

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"strings"
	"time"

	"go.uber.org/zap/zapcore"

	"github.com/ttiproxy/ttiproxy/proxy"
)

// Settings is the whole configuration of the program.
type Settings struct {
	Proxy           proxy.Config
	HTTP            string // empty is off
	Pprof           bool
	ShutdownDelay   time.Duration
	ShutdownTimeout time.Duration
	LogLevel        zapcore.Level
	LogFormat       string
	File            *File    // nil without a config file
	Warnings        []string // about what is allowed, but probably not meant
	// Mistakes are what is surely not meant, but has always started: the server warns, and check fails.
	Mistakes []string

	values layer
}

// An Error is a mistake in the configuration.
type Error struct {
	Where string // a flag, a variable, or a file and line; may be empty
	Err   error
}

var (
	urlPassword = regexp.MustCompile(`(://(?:[^:/@\s]*:)?)\S*@`) // without a colon, the one word may be it
	urlQuery    = regexp.MustCompile(`(://[^?\s]*\?)\S*[^\s":]`)
)

// Error hides the password of a URL that was given to the wrong setting.
func (e *Error) Error() string {
	text := e.Err.Error()
	if e.Where != "" {
		text = e.Where + ": " + text
	}
	return urlQuery.ReplaceAllString(urlPassword.ReplaceAllString(text, "${1}***@"), "${1}***")
}

func (e *Error) Unwrap() error { return e.Err }

// Sources are what the program was started with.
type Sources struct {
	Flags   map[string][]string // by name, in the order given; with the subcommand's own that take one value
	Environ []string
}

// A value is a setting as one source wrote it.
type value struct {
	texts []string
	where string
}

// last returns the text that counts, of a setting that takes one.
func (v value) last() string {
	if len(v.texts) == 0 {
		return ""
	}
	return v.texts[len(v.texts)-1]
}

// A layer holds the values of one source, by setting name.
type layer map[string]value

// Load reads every source and checks each value. Its error is an [*Error]. Secret
// files are opened by package proxy, since a pipe can be read only once.
func Load(sources Sources) (*Settings, error) {
	given, ignored, err := sources.merge()
	if err != nil {
		return nil, err
	}
	file, err := openFile(sources, given)
	if err != nil {
		return nil, err
	}
	values, err := overlay(file.values(), given)
	if err != nil {
		return nil, err
	}
	s, err := resolve(values)
	if err != nil {
		return nil, err
	}
	if s.File = file; file != nil && !file.overridden {
		s.Proxy.Rules = file.first.rules
	} else if file != nil && len(file.first.rules) > 0 {
		s.Warnings = append(s.Warnings, given["rule"].where+" replaces the rules of "+file.Path)
	}
	if s.Pprof && s.HTTP == "" {
		return nil, &Error{values["pprof"].where, errors.New("needs an http address to serve on")}
	}
	s.Warnings = append(s.Warnings, ignored...)
	s.review(sources)
	return s, nil
}

// LoadLeniently is [Load] for finding a server that already runs. That server
// outlives a bad edit to its file, so what is wrong is left out and reported
// beside settings that are never nil.
func LoadLeniently(sources Sources) (*Settings, error) {
	given, _, givenErr := sources.merge()
	file, fileErr := openFile(sources, given)
	inFile := file.values()
	if file != nil && fileErr != nil {
		inFile = salvage(file.Path, file.Content)
	}
	values, overlayErr := overlay(inFile, given)
	s, err := resolve(values)
	return s, firstError(givenErr, fileErr, overlayErr, err)
}

func firstError(errs ...error) error {
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}

// merge lays the flags over the environment, and warns of the variables that it ignores.
func (s Sources) merge() (merged layer, warnings []string, err error) {
	flags := layer{}
	for name, texts := range s.Flags {
		flags[name] = value{texts, "--" + name}
	}
	env, warnings, envErr := readEnviron(s.Environ)
	merged, err = overlay(env, flags)
	return merged, warnings, firstError(envErr, err)
}

// overlay merges layers, the last being strongest. A secret and its -file form
// are one setting: either replaces both.
func overlay(layers ...layer) (merged layer, err error) {
	merged = layer{}
	for _, l := range layers {
		for _, setting := range All() {
			if setting.Kind != Secret {
				continue
			}
			plain, hasPlain := l[setting.Name]
			file, hasFile := l[setting.Name+"-file"]
			if hasPlain && hasFile {
				err = &Error{plain.where, fmt.Errorf("conflicts with %s: keep one of them", file.where)}
			}
			if hasPlain || hasFile {
				delete(merged, setting.Name)
				delete(merged, setting.Name+"-file")
			}
		}
		maps.Copy(merged, l)
	}
	return merged, err
}

// resolve applies every value that it can, and returns the first error.
func resolve(values layer) (*Settings, error) {
	// The mode decides the other defaults, so it comes first.
	probe := Settings{Proxy: proxy.Config{Mode: proxy.ModeStandalone}}
	if len(values["upstream"].texts)+len(values["upstream-file"].texts) > 0 {
		probe.Proxy.Mode = proxy.ModeProxy
	}
	mode, _ := lookup("mode")
	err := mode.apply(&probe, values["mode"])

	s := defaults(probe.Proxy.Mode)
	s.values = values
	if _, ok := values["listen"]; ok {
		s.Proxy.Listen = nil
	}
	for _, setting := range All() {
		err = firstError(err, setting.apply(s, values[setting.Name]))
	}
	return s, err
}

func defaults(mode proxy.Mode) *Settings {
	return &Settings{Proxy: proxy.DefaultConfig(mode), ShutdownTimeout: 10 * time.Second, LogFormat: "auto"}
}

// Locate turns package proxy's complaint about the configuration, if there is one,
// into an [*Error] that tells where the setting was given.
func (s *Settings) Locate(err error) error {
	if err == nil {
		return nil
	}
	name, reason, _ := strings.Cut(err.Error(), ": ")
	for _, candidate := range []string{name, name + "-file"} {
		if v, ok := s.values[candidate]; ok {
			setting, _ := lookup(candidate)
			return &Error{v.where, blameReference(errors.New(reason), setting.holdsReference(v.last()))}
		}
	}
	return &Error{Err: err}
}
