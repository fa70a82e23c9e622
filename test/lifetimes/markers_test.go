package lifetimes

import (
	"fmt"
	"regexp"
	"strconv"
	"time"
)

// marker returns the name that Redis has for the marker of $k.
func (s *scene) marker() string {
	s.t.Helper()
	names := s.direct().do("KEYS tti:{e*" + s.expand("$k")).Strings()
	if len(names) != 1 || !regexp.MustCompile(`^tti:\{e\d+\}`+regexp.QuoteMeta(s.expand("$k"))+`$`).MatchString(names[0]) {
		s.t.Fatalf("the markers are %q", names)
	}
	return names[0]
}

// Markers are a stored format, which later releases must read. See docs/records.md.
func testMarkers(g *stage) {
	g.play("an end is stored", "tomb", func(s *scene) {
		s.do(aString)
		logout := timed(func() { s.do("DEL $k") })
		name, direct := s.marker(), s.direct()
		ended := direct.deadline(name).Add(-5 * time.Minute)
		direct.wantDeadline(name, logout.shift(5*time.Minute, 5*time.Minute), "the logout")
		direct.want("GET "+name, fmt.Sprintf("1 %d 0 0", ended.UnixMilli()))
	})
	g.play("a deadline is stored", "below", func(s *scene) {
		s.do("SET $k v EX 600")
		deadline, direct := s.deadline("$k"), s.direct()
		direct.want("GET "+s.marker(), fmt.Sprintf("1 0 0 %d", deadline.UnixMilli()))
		direct.wantDeadline(s.marker(), span{deadline, deadline}, "the write")
	})
	for value, lives := range map[string]int64{"1 $now 0 0": 0, "1 0 $now 0": 0, "1 1000 0 0": 1, "2 later": 0, "damaged": 0} {
		g.play("the marker "+value, "tomb", func(s *scene) {
			s.do(aString + "; DEL $k")
			now := strconv.FormatInt(time.Now().UnixMilli(), 10)
			s.direct().c.Must("SET", s.marker(), regexp.MustCompile(`\$now`).ReplaceAllString(value, now), "EX", "300")
			s.want(lateSave+"; EXISTS $k", fmt.Sprint("OK; ", lives))
		})
	}
	g.play("markers are hidden", "tomb", func(s *scene) {
		s.do(aString + "; DEL $k")
		s.want("KEYS *"+s.marker()[len("tti:{e"):], "[]")
	})
}
