// Package record defines what rules keep in Redis beside a key, and the script that
// updates it: a record for auto and max-life, and a marker for tombstones and deadlines.
//
// Names and values are stored data that later releases must read; docs/records.md
// describes them and testdata pins them.
package record

import (
	"bytes"
	"strconv"

	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

const (
	namespace = "tti:"
	prefix    = namespace + "{"
	version   = "1"
)

// AppendName adds the name of key's record. A tag of its own comes first, so the
// record is in the key's slot whatever braces the key holds.
func AppendName(dst, key []byte) []byte {
	dst = slot.AppendTag(append(dst, prefix...), slot.Of(key))
	return append(append(dst, '}'), key...)
}

var markerTags = slot.NewTags("e")

// AppendMarkerName adds the name of key's marker, which is likewise in the key's slot.
func AppendMarkerName(dst, key []byte) []byte {
	dst = markerTags.Append(append(dst, prefix...), slot.Of(key))
	return append(append(dst, '}'), key...)
}

// Owner returns the key whose record or marker has the given name. ok is false for every
// other name, also an application's own that starts with "tti:".
func Owner(name []byte) (key []byte, ok bool) {
	if len(name) <= len(prefix) || string(name[:len(prefix)]) != prefix {
		return nil, false
	}
	var digits [11]byte
	tag, key, ok := bytes.Cut(name[len(prefix):], []byte("}"))
	if name[len(prefix)] == 'e' {
		return key, ok && bytes.Equal(tag, markerTags.Append(digits[:0], slot.Of(key)))
	}
	return key, ok && bytes.Equal(tag, slot.AppendTag(digits[:0], slot.Of(key)))
}

// MayName reports whether data, such as a whole reply, could hold the name of a record or a marker.
// It is much quicker than asking [Owner] about each name.
func MayName(data []byte) bool { return bytes.Contains(data, []byte(namespace)) }

// IsMarker reports whether name is a marker's. Unlike a record, that may outlast its key.
func IsMarker(name []byte) bool {
	_, ours := Owner(name)
	return ours && name[len(prefix)] == 'e'
}

// Parse reads a record's value. ok is false if it is damaged or of another format.
func Parse(value []byte) (state ttipolicy.State, ok bool) {
	fields := bytes.Split(value, []byte(" "))
	if len(fields) != 3 || string(fields[0]) != version {
		return state, false
	}
	born, errBorn := strconv.ParseUint(string(fields[1]), 10, 53)
	window, errWindow := strconv.ParseUint(string(fields[2]), 10, 53)
	if errBorn != nil || errWindow != nil {
		return state, false
	}
	return ttipolicy.State{Born: int64(born), Window: int64(window)}, true
}

// ParseMarker reads a marker's value. One that is damaged or of another format says nothing.
func ParseMarker(value []byte) lifetime.Marker {
	fields := bytes.SplitN(value, []byte(" "), 5)
	if len(fields) < 4 || string(fields[0]) != version {
		return lifetime.Marker{}
	}
	var times [3]int64
	for i := range times {
		n, err := strconv.ParseUint(string(fields[i+1]), 10, 53)
		if err != nil {
			return lifetime.Marker{}
		}
		times[i] = int64(n)
	}
	return lifetime.Marker{Ended: times[0], Ends: times[1], Deadline: times[2]}
}
