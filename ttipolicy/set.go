package ttipolicy

import "bytes"

// A Set is an ordered list of rules in which the first match wins. It never
// changes, so goroutines may share it.
//
// Rules are filed in a radix tree under the literal start of their pattern, so
// a key is tried only against rules that begin as it does.
type Set struct {
	rules []Rule
	root  node
	byRun runIndex
}

type node struct {
	label      []byte // the bytes that lead here from the parent
	firsts     []byte // the first byte of each child's label
	children   []*node
	candidates []candidate // in rule order
}

type candidate struct {
	index int
	rest  []byte // the pattern after its literal start
}

// NewSet returns the set of the given rules, in that order. Just before a rule with a Store
// it puts that store's exemptions, unless an earlier rule takes their keys. So the set's indexes
// need not be those of rules.
func NewSet(rules ...Rule) *Set {
	s := &Set{rules: make([]Rule, 0, len(rules))}
	for _, rule := range rules {
		for _, exemption := range rule.exemptions() {
			if s.firstToTakeAll(&exemption, len(s.rules)) < 0 {
				s.add(exemption)
			}
		}
		s.add(rule)
	}
	return s
}

func (s *Set) add(rule Rule) {
	literal, rest := splitLiteral([]byte(rule.Match))
	n := s.root.grow(literal)
	n.candidates = append(n.candidates, candidate{len(s.rules), rest})
	s.byRun.add(rule.Match, len(s.rules))
	s.rules = append(s.rules, rule)
}

// grow returns the node that path leads to, making it if need be.
func (n *node) grow(path []byte) *node {
	for len(path) > 0 {
		i := bytes.IndexByte(n.firsts, path[0])
		if i < 0 {
			i = len(n.children)
			n.firsts = append(n.firsts, path[0])
			n.children = append(n.children, &node{label: path})
		}
		child, common := n.children[i], 0
		for common < min(len(path), len(child.label)) && path[common] == child.label[common] {
			common++
		}
		if common < len(child.label) {
			n.children[i] = &node{label: path[:common], firsts: []byte{child.label[common]}, children: []*node{child}}
			child.label = child.label[common:]
		}
		n, path = n.children[i], path[common:]
	}
	return n
}

// Len returns the number of rules.
func (s *Set) Len() int { return len(s.rules) }

// Rule returns the rule at index i. The caller must not change it.
func (s *Set) Rule(i int) *Rule { return &s.rules[i] }

// Find returns the index of the first rule that matches key in database db,
// which may be an Off rule, or -1.
func (s *Set) Find(db int, key []byte) int {
	best := -1
	for n := &s.root; ; {
		for _, c := range n.candidates {
			if best >= 0 && c.index > best {
				break
			}
			if ruleDB := s.rules[c.index].DB; (ruleDB == AnyDB || ruleDB == db) && Match(c.rest, key) {
				best = c.index
			}
		}
		if len(key) == 0 {
			return best
		}
		i := bytes.IndexByte(n.firsts, key[0])
		if i < 0 || !bytes.HasPrefix(key, n.children[i].label) {
			return best
		}
		n = n.children[i]
		key = key[len(n.label):]
	}
}

// HiddenBy returns the index of an earlier rule that takes every key that rule
// i could match, or -1 if it finds none.
func (s *Set) HiddenBy(i int) int { return s.firstToTakeAll(&s.rules[i], i) }

// firstToTakeAll returns the index of the first rule before end that takes all of rule's keys, or -1.
func (s *Set) firstToTakeAll(rule *Rule, end int) int {
	return s.byRun.first(rule.Match, end, func(i int) bool { return s.rules[i].takesAll(rule) })
}

// Strands returns a Fixed rule of old and an Auto rule of s that may take over some of its
// keys, or nils. Those keys have no window of their own, and so would stop sliding.
func (s *Set) Strands(old *Set) (fixed, auto *Rule) {
	for i := range s.rules {
		if auto = &s.rules[i]; auto.Mode != Auto {
			continue
		}
		for j := range old.rules {
			fixed = &old.rules[j]
			if fixed.Mode == Fixed && fixed.meets(auto) && s.firstToTakeAll(fixed, i) < 0 && s.HiddenBy(i) < 0 {
				return fixed, auto
			}
			if fixed.takesAll(auto) { // later rules never had any of its keys
				break
			}
		}
	}
	return nil, nil
}

// takesAll reports whether r matches every key that other does. It may miss a case.
func (r *Rule) takesAll(other *Rule) bool {
	return (r.DB == AnyDB || r.DB == other.DB) && startsAlike(r.Match, other.Match) && covers([]byte(r.Match), []byte(other.Match))
}

// meets reports whether some key matches both rules.
func (r *Rule) meets(other *Rule) bool {
	return (r.DB == AnyDB || other.DB == AnyDB || r.DB == other.DB) && startsAlike(r.Match, other.Match) &&
		overlap([]byte(r.Match), []byte(other.Match))
}
