package plan

import (
	"crypto/sha1"
	"fmt"

	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// addLong adds a command in the form that needs neither a loaded script nor, under a fixed
// rule, the right to run one.
func (b *Batch) addLong(frame []byte, st Step) {
	switch st.Form {
	case ByDigest:
		b.Wire = record.AppendWhole(b.Wire, frame)
	case Touch:
		key, rest := resp.Cut(frame[len(touchStart):])
		life, _ := resp.Cut(rest)
		ms, _ := resp.ParseInt(life.Text())
		b.Wire = appendPExpire(b.Wire, 3, key.Text(), ms)
	default:
		b.Wire = append(b.Wire, frame...)
	}
	st.Form = Plain
	b.Steps = append(b.Steps, st)
}

// Load is Lengthen for a plan that has met NOSCRIPT. An Inline command needs only the script's text.
func (p *Plan) Load() {
	if len(p.Steps) > 1 || p.Steps[0].Form != Inline {
		p.Lengthen()
	} else {
		p.Wire = record.AppendWhole(nil, p.Wire)
	}
}

// Lengthen gives a Tentative plan its long form.
func (p *Plan) Lengthen() {
	if !p.Is(Tentative) {
		return
	}
	if p.Traits &^= Tentative; len(p.long.Steps) > 0 {
		p.Batch, p.long = p.long, Batch{}
		p.Updates[0].ByAnswer = false // its OK may be that of a write that is then undone
	}
	var long Batch
	texts := maxTexts
	for st, frame := range p.Frames() {
		if st.Form == ByDigest {
			texts--
		}
		if st.Form == ByDigest && texts < 0 {
			long.addStep(frame, st)
		} else {
			long.addLong(frame, st)
		}
	}
	p.Batch = long
}

const trialScript = "return 1"

var trialDigest = fmt.Sprintf("%x", sha1.Sum([]byte(trialScript)))

// TryScripts adds a script that does nothing, and is refused where ours for k would be. For a
// key with a record, the reply to a call by digest is Captured.
func (p *Plan) TryScripts(k *Key) {
	name := string(k.Name)
	if !k.Scripted() {
		p.AddWords(Answer, "EVAL", trialScript, "1", name)
		return
	}
	p.AddWords(Captured, "EVALSHA", trialDigest, "1", name)
	p.AddWords(Answer, "EVAL", trialScript, "2", name, string(record.AppendName(nil, k.Name)))
}
