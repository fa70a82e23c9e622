package cli

import (
	"context"
	"fmt"

	"github.com/ttiproxy/ttiproxy/proxy"
)

type adoptCommand struct {
	Apply bool   `help:"Set the TTLs. Without this, adopt only counts."`
	Rate  uint32 `default:"5000" help:"Most keys to scan in a second; 0 is no limit."`
	JSON  bool   `help:"Print JSON."`
}

func (adoptCommand) Help() string {
	return "Takes the server's settings. Never changes a TTL that exists, so it is safe to interrupt and to repeat."
}

type adoptResult struct {
	ending
	proxy.AdoptReport
}

func (c adoptCommand) Run(in *invocation) error {
	s, err := in.loadAndWarn()
	if err != nil {
		return err
	}
	var result adoptResult
	result.ending, err = in.scan(func(ctx context.Context, display *progress) (err error) {
		result.AdoptReport, err = proxy.Adopt(ctx, s.Proxy, proxy.AdoptOptions{Apply: c.Apply, Rate: int(c.Rate), Progress: display.showAdopt})
		return err
	})
	return in.report(s, result, c.JSON, err)
}

func (r adoptResult) keys() int64 { return r.Scanned }

func (r adoptResult) page() *page {
	p := new(page)
	p.add("rule\tkeys\twithout a TTL\tadopted\twith a longer TTL")
	for _, rule := range r.Rules {
		p.add("%s\t%d\t%d\t%d\t%d", rule.Rule, rule.Keys, rule.WithoutTTL, rule.Adopted, rule.LongerTTL)
	}
	p.gap()
	p.addWarnings(r.Warnings)
	switch scanned := counted(r.Scanned, "key"); {
	case r.Applied:
		p.add("Scanned %s and gave %d a TTL.", scanned, r.Adopted)
	case r.Adoptable > 0:
		p.add("Scanned %s and changed nothing. With --apply, %d would get a TTL.", scanned, r.Adoptable)
	default:
		p.add("Scanned %s and found none to adopt.", scanned)
	}
	if !r.Complete {
		p.add("The run is not complete. It is safe to repeat.")
	}
	return p
}

func (p *progress) showAdopt(r proxy.AdoptReport) {
	if r.Applied {
		p.show(r.Scanned, r.Total, fmt.Sprintf(", %d adopted", r.Adopted))
	} else {
		p.show(r.Scanned, r.Total, fmt.Sprintf(", %d to adopt", r.Adoptable))
	}
}
