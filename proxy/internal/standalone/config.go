package standalone

import (
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

const (
	eventsSetting = "notify-keyspace-events"
	limitsSetting = "client-output-buffer-limit"
)

// options are the settings that can change and are not the store's.
type options struct {
	events eventFlags
	limits outputLimits
}

// settings returns all that CONFIG GET shows. Those that CONFIG SET cannot change
// are there because tools ask for them.
func (srv *server) settings() map[string]string {
	all := map[string]string{
		eventsSetting:        srv.events.String(),
		limitsSetting:        srv.limits.String(),
		"databases":          strconv.Itoa(keyspace.Databases),
		"proto-max-bulk-len": strconv.FormatInt(srv.env.MaxBulk, 10),
		"appendonly":         "no",
		"save":               "",
	}
	config := srv.store.Config()
	for _, name := range keyspace.SettingNames() {
		all[name], _ = config.Get(name)
	}
	return all
}

func configGet(s *session, args [][]byte) error {
	unseen := s.srv.settings()
	names := slices.Sorted(maps.Keys(unseen))
	var found []string
	for _, word := range args[2:] {
		glob := strings.ToLower(string(word))
		for _, name := range names {
			if value, ok := unseen[name]; ok && ttipolicy.Match([]byte(glob), []byte(name)) {
				if delete(unseen, name); name == glob {
					name = string(word) // Redis answers in the client's spelling
				}
				found = append(found, name, value)
			}
		}
	}
	s.beginMap(len(found) / 2)
	s.addStrings(found...)
	return nil
}

// configSet works on copies, so that a bad value changes nothing.
func configSet(s *session, args [][]byte) error {
	if len(args)%2 != 0 {
		return errSyntax
	}
	known, seen := s.srv.settings(), make(map[string]bool)
	for pair := range slices.Chunk(args[2:], 2) {
		name := strings.ToLower(string(pair[0]))
		if _, ok := known[name]; !ok {
			return failure(backend.ErrUnknownSetting(string(pair[0])))
		}
		if seen[name] {
			return failure(backend.ErrBadSetting(string(pair[0]), "duplicate parameter"))
		}
		seen[name] = true
	}
	config, options := s.srv.store.Config(), s.srv.options
	for pair := range slices.Chunk(args[2:], 2) {
		var err error
		name, value := strings.ToLower(string(pair[0])), string(pair[1])
		switch name {
		case eventsSetting:
			options.events, err = parseEvents(value)
		case limitsSetting:
			err = options.limits.set(value)
		default:
			err = config.Set(name, value)
		}
		if errors.Is(err, keyspace.ErrUnknownSetting) {
			err = errors.New("can't set immutable config")
		}
		if err != nil {
			return failure(backend.ErrBadSetting(name, err.Error()))
		}
	}
	s.srv.options = options
	s.srv.store.Configure(config)
	return s.ok()
}

// configResetStat restarts INFO's counters. The metrics' go on, as counters must.
func configResetStat(s *session, _ [][]byte) error {
	s.srv.store.ResetStats()
	s.srv.statsBase = s.srv.counters()
	return s.ok()
}
