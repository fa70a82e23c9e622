package model

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// A violation is something that the rules do not allow.
type violation struct {
	symptom, detail string
	reported        bool
}

// A finding is all violations of one kind, with the story of the first.
type finding struct {
	count int
	story string
}

// blame lays the pair's violation, if it has a new one, to a step of by.
func (m *model) blame(p *pair, by *client, step string) {
	if p.fault == nil || p.fault.reported {
		return
	}
	p.fault.reported = true
	if by.user.restricted() {
		step += " by a restricted user"
	}
	kind := fmt.Sprintf("%s: %s %s", p.rule.family(), step, p.fault.symptom)
	story := fmt.Sprintf("%s\nunder %s, with MODEL_SEED=%d, in milliseconds:\n%s",
		p.fault.detail, p.rule, m.seed, strings.Join(p.history, "\n"))
	if !m.survey {
		m.t.Fatalf("%s\n%s", kind, story)
	}
	if m.findings[kind] == nil {
		m.findings[kind] = &finding{story: story}
	}
	m.findings[kind].count++
}

func (m *model) reportFindings() {
	for _, kind := range slices.Sorted(maps.Keys(m.findings)) {
		m.t.Errorf("%d times, %s\n%s", m.findings[kind].count, kind, m.findings[kind].story)
	}
}

// unseen lists what the run has yet to exercise.
func (m *model) unseen() []string {
	wanted := []string{transactionRuns, transactionDiscarded, transactionAborted, lowered, raised}
	for sight, name := range sightNames {
		if (sight != crossed || !m.standalone()) && (sight < keptEnded || m.logins) {
			wanted = append(wanted, name)
		}
	}
	if m.logins {
		wanted = append(wanted, companionRenewed)
	}
	for _, f := range m.forms {
		wanted = append(wanted, f.text)
	}
	for _, mv := range m.moves {
		wanted = append(wanted, mv.name)
	}
	for _, c := range m.clients {
		wanted = append(wanted, commandBy(c.user))
	}
	return slices.DeleteFunc(wanted, func(name string) bool { return m.counts[name] > 0 })
}
