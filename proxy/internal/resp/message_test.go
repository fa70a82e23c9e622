package resp

import "testing"

func TestMessage(t *testing.T) {
	for _, test := range []struct{ reply, word, rest string }{
		{">2\r\n$10\r\ninvalidate\r\n*1\r\n$1\r\nk\r\n", "invalidate", "*1\r\n$1\r\nk\r\n"},
		{">2\r\n$10\r\ninvalidate\r\n_\r\n", "invalidate", "_\r\n"},
		{"*3\r\n$7\r\nmessage\r\n$1\r\nc\r\n$2\r\nhi\r\n", "message", "$1\r\nc\r\n$2\r\nhi\r\n"}, // as in RESP2
		{">1\r\n+alone\r\n", "alone", ""},
		{"*2\r\n:1\r\n:2\r\n", "", ":2\r\n"},
		{">0\r\n", "", ""},
		{"*-1\r\n", "", ""},
		{"$7\r\nmessage\r\n", "", ""},
		{"", "", ""},
	} {
		if word, rest := Reply(test.reply).Message(); string(word) != test.word || string(rest) != test.rest {
			t.Errorf("%q: got %q and %q, want %q and %q", test.reply, word, rest, test.word, test.rest)
		}
	}
}

func TestIsUnknownCommand(t *testing.T) {
	for reply, want := range map[string]bool{
		"-ERR unknown command 'X', with args beginning with: \r\n": true,
		"-ERR unknown command `X`, with args beginning with: \r\n": true, // Redis 6.2
		"-ERR unknown subcommand 'X'. Try CLIENT HELP.\r\n":        false,
		"-NOPERM this user has no permissions\r\n":                 false,
		"$20\r\n-ERR unknown command\r\n":                          false,
		"+ERR unknown command\r\n":                                 false,
		"":                                                         false,
	} {
		if got := Reply(reply).IsUnknownCommand(); got != want {
			t.Errorf("%q: got %v", reply, got)
		}
	}
}
