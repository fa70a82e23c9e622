package keyspace

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// ErrUnknownSetting is returned by [Config.Set] for a name that is not in
// [SettingNames].
var ErrUnknownSetting = errors.New("unknown setting")

// setting reads and writes one field of a Config as text.
type setting struct {
	name string
	get  func() string
	set  func(string) error
}

func (c *Config) settings() []setting {
	return []setting{
		intSetting("hz", &c.Hz, 0, math.MaxInt32),
		choiceSetting("expiry-strategy", &c.Strategy, strategyNames),
		bytesSetting("maxmemory", &c.MaxMemory, 0),
		choiceSetting("maxmemory-policy", &c.Policy, policyNames),
		intSetting("maxmemory-samples", &c.Samples, 1, math.MaxInt32),
		intSetting("lfu-log-factor", &c.LFULogFactor, 0, math.MaxInt32),
		intSetting("lfu-decay-time", &c.LFUDecayTime, 0, math.MaxInt32),
		boolSetting("lazyfree-lazy-expire", &c.LazyFreeExpire),
		boolSetting("lazyfree-lazy-eviction", &c.LazyFreeEviction),
		boolSetting("activedefrag", &c.ActiveDefrag),
		bytesSetting("active-defrag-ignore-bytes", &c.ActiveDefragIgnoreBytes, 1),
		intSetting("active-defrag-threshold-lower", &c.ActiveDefragThresholdLower, 0, 1000),
		intSetting("active-defrag-cycle-min", &c.ActiveDefragCycleMin, 1, 99),
		intSetting("active-defrag-cycle-max", &c.ActiveDefragCycleMax, 1, 99),
	}
}

func (c *Config) setting(name string) (setting, bool) {
	for _, s := range c.settings() {
		if strings.EqualFold(s.name, name) {
			return s, true
		}
	}
	return setting{}, false
}

// SettingNames lists the names that [Config.Set] and [Config.Get] know.
func SettingNames() []string {
	var names []string
	for _, s := range new(Config).settings() {
		names = append(names, s.name)
	}
	return names
}

// Set changes one setting, with the names, units and ranges of Redis's CONFIG
// SET; case does not matter. On an error c is unchanged. The error is
// [ErrUnknownSetting], or the reason that Redis gives after the dash, such as
// "argument must be a memory value"; the caller adds the setting's name.
func (c *Config) Set(name, value string) error {
	s, ok := c.setting(name)
	if !ok {
		return ErrUnknownSetting
	}
	if err := s.set(value); err != nil {
		return err
	}
	*c = c.clamped() // Redis takes any hz and runs at the nearest it supports
	return nil
}

// Get returns one setting as Redis's CONFIG GET prints it.
func (c Config) Get(name string) (string, bool) {
	s, ok := c.setting(name)
	if !ok {
		return "", false
	}
	return s.get(), true
}

var byteUnits = map[string]int64{
	"": 1, "b": 1,
	"k": 1e3, "m": 1e6, "g": 1e9,
	"kb": 1 << 10, "mb": 1 << 20, "gb": 1 << 30,
}

// ParseBytes reads a size as Redis does: digits, then optionally b, k, m or g
// (powers of 1000) or kb, mb or gb (powers of 1024), in either case.
func ParseBytes(s string) (int64, error) {
	suffix := strings.TrimLeft(s, "0123456789")
	unit, ok := byteUnits[strings.ToLower(suffix)]
	n, err := strconv.ParseInt(s[:len(s)-len(suffix)], 10, 64)
	if !ok || err != nil || n > math.MaxInt64/unit {
		return 0, errors.New("argument must be a memory value")
	}
	return n * unit, nil
}

func rangeError(lo, hi int64) error {
	return fmt.Errorf("argument must be between %d and %d inclusive", lo, hi)
}

func intSetting(name string, field *int, lo, hi int64) setting {
	return setting{name, func() string { return strconv.Itoa(*field) }, func(text string) error {
		n, err := strconv.ParseInt(text, 10, 64)
		if err != nil || strconv.FormatInt(n, 10) != text { // Redis refuses "+1" and "01"
			return errors.New("argument couldn't be parsed into an integer")
		}
		if n < lo || n > hi {
			return rangeError(lo, hi)
		}
		*field = int(n)
		return nil
	}}
}

func bytesSetting(name string, field *int64, lo int64) setting {
	return setting{name, func() string { return strconv.FormatInt(*field, 10) }, func(text string) error {
		n, err := ParseBytes(text)
		if err != nil {
			return err
		}
		if n < lo {
			return rangeError(lo, math.MaxInt64)
		}
		*field = n
		return nil
	}}
}

func boolSetting(name string, field *bool) setting {
	s := choiceSetting(name, field, []choice[bool]{{"yes", true}, {"no", false}})
	choose := s.set
	s.set = func(text string) error {
		if choose(text) != nil {
			return errors.New("argument must be 'yes' or 'no'")
		}
		return nil
	}
	return s
}

// choice is one named value of an enumeration.
type choice[T comparable] struct {
	name  string
	value T
}

func nameOf[T comparable](choices []choice[T], value T) string {
	for _, c := range choices {
		if c.value == value {
			return c.name
		}
	}
	return "unknown"
}

func choiceSetting[T comparable](name string, field *T, choices []choice[T]) setting {
	return setting{name, func() string { return nameOf(choices, *field) }, func(text string) error {
		var names []string
		for _, c := range choices {
			if strings.EqualFold(c.name, text) {
				*field = c.value
				return nil
			}
			names = append(names, c.name)
		}
		return errors.New("argument(s) must be one of the following: " + strings.Join(names, ", "))
	}}
}
