package settings

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

const yesNo = "yes|no"

// typed declares a setting that parses into one field, whose default it shows.
func typed[T any](s Setting, field func(*Settings) *T, parse func(string) (T, error), format func(T) string) Setting {
	s.Default = format(*field(defaults(proxy.ModeProxy)))
	s.set = func(to *Settings, text string) error {
		parsed, err := parse(text)
		if err == nil {
			*field(to) = parsed
		}
		return err
	}
	return s
}

func word(name, placeholder, help string, field func(*Settings) *string) Setting {
	return Setting{Name: name, Placeholder: placeholder, Help: help, set: func(s *Settings, text string) error {
		*field(s) = text
		return nil
	}}
}

func user(name, help string, field func(*Settings) *string) Setting {
	s := word(name, "NAME", help, field)
	s.literal = true
	return s
}

func toggle(name, help string, field func(*Settings) *bool) Setting {
	return typed(Setting{Name: name, Kind: Switch, Placeholder: yesNo, Help: help}, field, ParseSwitch, FormatSwitch)
}

// inverse is toggle for a field that is true when the setting is off.
func inverse(name, help string, field func(*Settings) *bool) Setting {
	parse := func(text string) (bool, error) {
		on, err := ParseSwitch(text)
		return !on, err
	}
	return typed(Setting{Name: name, Kind: Switch, Placeholder: yesNo, Help: help}, field, parse, func(off bool) string { return FormatSwitch(!off) })
}

func count(name, help string, field func(*Settings) *int) Setting {
	return typed(Setting{Name: name, Placeholder: "N", Help: help}, field, parseCount, strconv.Itoa)
}

func size(name, help string, field func(*Settings) *int64) Setting {
	return typed(Setting{Name: name, Placeholder: "SIZE", Help: help}, field, parseSize, formatSize)
}

func duration(name, help string, field func(*Settings) *time.Duration) Setting {
	return typed(Setting{Name: name, Placeholder: "DURATION", Help: help}, field, ttipolicy.ParseDuration, time.Duration.String)
}

// secret declares a secret and its -file form.
func secret(name, placeholder, help string, field func(*Settings) *proxy.Secret) []Setting {
	plain := word(name, placeholder, help, func(s *Settings) *string { return &field(s).Value })
	plain.Kind, plain.literal = Secret, true
	return []Setting{plain, {
		Name: name + "-file", Placeholder: "FILE", Help: "A file that holds the value of `" + name + "`.",
		set: func(s *Settings, text string) error {
			if field(s).File = text; text == "" {
				return errors.New("is empty: give a file's path, or leave it out")
			}
			return nil
		},
	}}
}

// engineSetting declares a setting that package keyspace checks.
func engineSetting(name, placeholder, help string) Setting {
	s := Setting{Name: name, Placeholder: placeholder, Help: help}
	if placeholder == yesNo {
		s.Kind = Switch
	}
	shown := func(mode proxy.Mode) string {
		text, _ := proxy.DefaultConfig(mode).Engine.Get(name)
		if bytes, err := parseSize(text); placeholder == "SIZE" && err == nil {
			return formatSize(bytes)
		}
		return text
	}
	if s.Default = shown(proxy.ModeStandalone); shown(proxy.ModeProxy) != s.Default {
		s.Default = shown(proxy.ModeProxy) + " with an upstream, else " + s.Default
	}
	s.set = func(to *Settings, text string) error {
		normal, err := normalize(placeholder, text)
		if err != nil {
			return err
		}
		if err := to.Proxy.Engine.Set(name, normal); err != nil {
			if _, choices, ok := strings.Cut(err.Error(), "one of the following: "); ok {
				return notOneOf(text, strings.Split(choices, ", "))
			}
			return fmt.Errorf("%q: %w", text, err)
		}
		return nil
	}
	return s
}

// normalize rewrites a value as people type it into the strict form of CONFIG SET.
func normalize(placeholder, text string) (string, error) {
	switch placeholder {
	case yesNo:
		on, err := ParseSwitch(text)
		return FormatSwitch(on), err
	case "SIZE":
		bytes, err := parseSize(text)
		return strconv.FormatInt(bytes, 10), err
	case "N", "MINUTES", "PERCENT":
		n, err := parseCount(text)
		return strconv.Itoa(n), err
	}
	return text, nil
}

// ParseSwitch reads yes or no, or a usual synonym.
func ParseSwitch(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "yes", "on", "true", "1":
		return true, nil
	case "no", "off", "false", "0":
		return false, nil
	}
	return false, notOneOf(text, []string{"yes", "no"})
}

// FormatSwitch writes yes or no.
func FormatSwitch(on bool) string {
	if on {
		return "yes"
	}
	return "no"
}

func parseCount(text string) (int, error) {
	n, err := strconv.ParseInt(text, 10, 32)
	if errors.Is(err, strconv.ErrRange) {
		return 0, fmt.Errorf("%q is too large", text)
	} else if err != nil {
		return 0, fmt.Errorf("%q is not a whole number: write digits only", text)
	}
	return int(n), nil
}

// parseSize reads Redis's units, with or without a space, and Kubernetes' Mi or MiB.
func parseSize(text string) (int64, error) {
	unit := strings.TrimLeft(text, "0123456789")
	digits := strings.TrimSuffix(text, unit)
	unit = strings.ToLower(strings.TrimSpace(unit))
	if power, binary := strings.CutSuffix(strings.TrimSuffix(unit, "b"), "i"); binary && power != "" {
		unit = power + "b"
	}
	bytes, err := keyspace.ParseBytes(digits + unit)
	if err != nil || strings.ContainsAny(unit, "0123456789") {
		return 0, fmt.Errorf("%q is not a size: write a whole number and a unit, like 512kb, 64mb or 2gb", text)
	}
	return bytes, nil
}

func formatSize(bytes int64) string {
	if bytes > 0 && bytes%(1<<20) == 0 {
		return strconv.FormatInt(bytes>>20, 10) + "mb"
	}
	return strconv.FormatInt(bytes, 10)
}

func parseChoice(text string, choices ...string) (string, error) {
	if lower := strings.ToLower(text); slices.Contains(choices, lower) {
		return lower, nil
	}
	return "", notOneOf(text, choices)
}

func notOneOf(text string, choices []string) error {
	return fmt.Errorf("%q is not one of %s%s", text, strings.Join(choices, ", "), Suggest(text, choices))
}

func setAuthClients(s *Settings, text string) (err error) {
	if on, err := ParseSwitch(text); err == nil {
		text = FormatSwitch(on)
	}
	s.Proxy.TLS.AuthClients, err = parseChoice(text, "yes", "no", "optional")
	return err
}

func setLogLevel(s *Settings, text string) error {
	if strings.EqualFold(text, "warning") {
		text = "warn"
	}
	level, err := parseChoice(text, "debug", "info", "warn", "error")
	if err != nil {
		return err
	}
	return s.LogLevel.Set(level)
}

func setHTTP(s *Settings, text string) error {
	if on, err := ParseSwitch(text); text == "" || err == nil && !on {
		s.HTTP = ""
		return nil
	}
	if err := checkHostPort(text); err != nil {
		return err
	}
	s.HTTP = text
	return nil
}

func addListener(field func(*Settings) *[]string) func(*Settings, string) error {
	return func(s *Settings, text string) error {
		if !strings.HasPrefix(text, "unix:") {
			if err := checkHostPort(text); err != nil {
				return err
			}
		}
		*field(s) = append(*field(s), text)
		return nil
	}
}

func checkHostPort(text string) error {
	if _, err := strconv.ParseUint(text, 10, 16); err == nil {
		return fmt.Errorf("%q needs a host: write 127.0.0.1:%s, or :%s for every interface", text, text, text)
	}
	_, port, err := net.SplitHostPort(text)
	if err != nil || strings.Contains(text, "/") {
		return fmt.Errorf("%q is not an address: write host:port, with an IPv6 host in [brackets]", text)
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return fmt.Errorf("%q needs a port from 0 to 65535", text)
	}
	return nil
}
