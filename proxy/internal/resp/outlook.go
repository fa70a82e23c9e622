package resp

// An Outlook is what the start of a request or reply says of its length.
type Outlook struct {
	Least  int // the bytes that it is sure to have
	Likely int // those that it has if its other values are like the first
	Values int // how many it has declared
	Rest   int // how many of them come after Least
}

// outlookOf takes the bytes of the values that are known, and the counts of all and of the others.
func outlookOf(least, values, rest int) Outlook {
	mean := float64(least) / float64(max(values-rest-1, 1)) // the first is a name or a header
	return Outlook{Least: least, Likely: least + int(min(mean*float64(rest)*1.1, 1<<40)), Values: values, Rest: rest}
}

// Outlook describes the request of which Next has just found only that many bytes.
func (p *Parser) Outlook(have int) Outlook {
	if p.checked == 0 {
		return Outlook{Least: have + 1, Likely: have + 1}
	}
	return outlookOf(max(have+1, p.checked+p.awaited), p.declared, p.missing-1)
}

// Outlook describes the reply of which Next has just found only that many bytes.
func (s *Scanner) Outlook(have int) Outlook {
	rest := int(min(s.missing-1, 1<<31))
	return outlookOf(max(have+1, s.checked+s.awaited), s.passed+1+rest, rest)
}

// Guess returns how many bytes to make room for, if more values are to come. That is enough to
// grow by a fixed share, and not too much if the first values were not typical.
func (o Outlook) Guess() int {
	const maxGrowth = 8
	return max(min(o.Likely, maxGrowth*o.Least), o.Least+o.Least/8)
}
