package standalone

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ttiproxy/ttiproxy/keyspace"
)

// An outputLimit closes a client whose unread replies reach hard bytes, or stay
// at soft bytes for softSeconds. Zero bytes is no limit.
type outputLimit struct{ hard, soft, softSeconds int64 }

type outputLimits [masterClient]outputLimit

// Redis sets no limit on normal clients; the others are its own.
var defaultOutputLimits = outputLimits{
	normalClient:  {hard: 256 << 20},
	replicaClient: {256 << 20, 64 << 20, 60},
	pubsubClient:  {32 << 20, 8 << 20, 60},
}

func (l *outputLimits) String() string {
	var classes []string
	for class, limit := range l {
		classes = append(classes, fmt.Sprintf("%s %d %d %d", classNames[class], limit.hard, limit.soft, limit.softSeconds))
	}
	return strings.Join(classes, " ")
}

// set reads "class hard soft seconds", any number of times. Its errors are Redis's.
func (l *outputLimits) set(text string) error {
	words := strings.Fields(text)
	if len(words)%4 != 0 {
		return failure("Wrong number of arguments in buffer limit configuration.")
	}
	for group := range slices.Chunk(words, 4) {
		class, ok := parseClass(group[0])
		if !ok || class == masterClient {
			return failure("Invalid client class specified in buffer limit configuration.")
		}
		hard, errHard := keyspace.ParseBytes(group[1])
		soft, errSoft := keyspace.ParseBytes(group[2])
		seconds, errSeconds := strconv.ParseUint(group[3], 10, 31)
		if errors.Join(errHard, errSoft, errSeconds) != nil {
			return failure("Error in hard, soft or soft_seconds setting in buffer limit configuration.")
		}
		l[class] = outputLimit{hard, soft, int64(seconds)}
	}
	return nil
}
