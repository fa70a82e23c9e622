package load

import (
	"container/list"
	"context"
	"encoding/binary"
	"fmt"
	"os/exec"
	"strings"
)

// Trace is a recorded sequence of requests, by key number.
type Trace []int

// ReadTrace unpacks a file of big-endian 32-bit keys with the xz program.
func ReadTrace(ctx context.Context, path string) (Trace, error) {
	cmd := exec.CommandContext(ctx, "xz", "--decompress", "--stdout", "--", path)
	var complaints strings.Builder
	cmd.Stderr = &complaints
	raw, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("unpack %s: %w: %s", path, err, strings.TrimSpace(complaints.String()))
	}
	trace, err := decodeTrace(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return trace, nil
}

func decodeTrace(raw []byte) (Trace, error) {
	if len(raw) == 0 || len(raw)%4 != 0 {
		return nil, fmt.Errorf("%d bytes are not a sequence of 32-bit keys", len(raw))
	}
	trace := make(Trace, len(raw)/4)
	for i := range trace {
		trace[i] = int(binary.BigEndian.Uint32(raw[4*i:]))
	}
	return trace, nil
}

// ExactLRU returns how many requests hit in a true LRU cache with room for so many keys.
func (t Trace) ExactLRU(room int) (hits int) {
	recent := list.New()
	held := map[int]*list.Element{}
	for _, key := range t {
		if entry, ok := held[key]; ok {
			recent.MoveToFront(entry)
			hits++
			continue
		}
		held[key] = recent.PushFront(key)
		if recent.Len() > room {
			delete(held, recent.Remove(recent.Back()).(int))
		}
	}
	return hits
}
