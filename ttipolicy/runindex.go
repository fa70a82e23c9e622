package ttipolicy

import "bytes"

// A runIndex finds the few patterns that may cover a given one, so that looking for hidden
// rules need not compare every pair.
//
// A pattern covers another only if each of its runs of literal bytes lies within a run of the
// other. So it is enough to file a pattern under any one of its runs, and to look up every
// substring of the other's. Patterns with no literal byte stay at the root, and are always tried.
type runIndex struct{ root node }

// add files a pattern under the run that the fewest share so far, such as a tenant's name.
// Indexes must rise from call to call.
func (x *runIndex) add(pattern string, index int) {
	best := &x.root
	for _, run := range literalRuns(pattern) {
		if n := x.root.grow(run); best == &x.root || len(n.candidates) < len(best.candidates) {
			best = n
		}
	}
	best.candidates = append(best.candidates, candidate{index: index})
}

// first returns the lowest index below end whose pattern may cover this one and that passes the test, or -1.
func (x *runIndex) first(pattern string, end int, test func(index int) bool) int {
	found := -1
	tried := make(map[*node]bool)
	try := func(n *node) {
		if len(n.candidates) == 0 || tried[n] {
			return
		}
		tried[n] = true
		for _, c := range n.candidates {
			if c.index >= end {
				return
			}
			if test(c.index) {
				found, end = c.index, c.index
			}
		}
	}
	try(&x.root)
	for _, run := range literalRuns(pattern) {
		for start := range run {
			for n, rest := x.root.follow(run[start:]); n != nil; n, rest = n.follow(rest) {
				try(n)
			}
		}
	}
	return found
}

// follow returns the child whose label starts path, with the rest of path, or nil.
func (n *node) follow(path []byte) (child *node, rest []byte) {
	if len(path) == 0 {
		return nil, nil
	}
	i := bytes.IndexByte(n.firsts, path[0])
	if i < 0 || !bytes.HasPrefix(path, n.children[i].label) {
		return nil, nil
	}
	return n.children[i], path[len(n.children[i].label):]
}

// literalRuns returns the bytes between a pattern's wildcards, without their escapes.
func literalRuns(pattern string) (runs [][]byte) {
	for rest := []byte(pattern); len(rest) > 0; {
		var run []byte
		if run, rest = splitLiteral(rest); len(run) > 0 {
			runs = append(runs, run)
		} else {
			width, _ := matchByte(rest, 0)
			rest = rest[width:]
		}
	}
	return runs
}
