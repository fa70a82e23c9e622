package endpoint

import "strings"

// Evicts reports whether a server deletes keys when it is full, given its INFO memory.
func Evicts(info string) bool {
	return strings.Contains(info, "maxmemory_policy:") &&
		!strings.Contains(info, "\nmaxmemory:0\r") && !strings.Contains(info, "maxmemory_policy:noeviction")
}
