package connstate

import "github.com/ttiproxy/ttiproxy/proxy/internal/resp"

// Labels returns the commands that give another connection the client's name and
// library. They show in CLIENT LIST and change nothing else.
func (s *State) Labels() (frames [][]byte) {
	for _, words := range [...][]string{
		{"CLIENT", "SETNAME", s.Name},
		{"CLIENT", "SETINFO", "LIB-NAME", s.LibName},
		{"CLIENT", "SETINFO", "LIB-VER", s.LibVersion},
	} {
		if words[len(words)-1] != "" {
			frames = append(frames, resp.AppendCommand(nil, words...))
		}
	}
	return frames
}

// Command returns the command that gives another connection these options, which
// must be on.
func (t Tracking) Command() []byte { return resp.AppendCommand(nil, t.words()...) }
