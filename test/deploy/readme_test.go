package deploy

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/test/stores/browser"
)

func codeBlocks(markdown, language string) (blocks []string) {
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(markdown, -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}

// buildLimit ends the wait for a server that may have to be built first, with a cold cache.
const buildLimit = 10 * time.Minute

// The commands run as written, but for the repository's URL and the port.
func TestReadmeFirstScreen(t *testing.T) {
	t.Parallel()
	addr, port := freeAddr(t)
	screen, _, _ := strings.Cut(readFile(t, root, "README.md"), "\n## ")
	blocks := codeBlocks(strings.NewReplacer("REPOSITORY_URL", must(snapshot())(t), "6380", port).Replace(screen), "sh")
	if len(blocks) != 5 {
		t.Fatalf("the first screen has %d blocks of commands, and this test knows 5", len(blocks))
	}
	install, standalone, run, demonstration, test := blocks[0], blocks[1], blocks[2], blocks[3], blocks[4]

	temporary := t.TempDir()
	sh := shell{dir: t.TempDir(), env: []string{"TTIPROXY_LISTEN=" + addr, "TMPDIR=" + temporary}}
	state := strings.Split(sh.run(t, "sh", "-ec", install+`pwd; echo "$PATH"`), "\n")
	sh.dir, sh.env = state[len(state)-2], append(sh.env, "PATH="+state[len(state)-1])

	// serve runs a block until the function that it returns presses Ctrl-C.
	serve := func(block string) (interrupt func() (logs string)) {
		server := launch(t, sh.command("setsid", "sh", "-c", "exec "+block))
		deadline := time.Now().Add(buildLimit)
		for !harness.Poll(func() bool { return browser.Listening(addr) }) {
			if server.Exited() {
				t.Fatalf("%q ended", block)
			}
			if time.Now().After(deadline) {
				t.Fatalf("%q is not listening after %v", block, buildLimit)
			}
		}
		return func() string {
			harness.Check(t, syscall.Kill(-server.PID(), syscall.SIGINT))
			server.Wait()
			harness.Eventually(t, "the port to close", func() bool { return !browser.Listening(addr) })
			return server.Logs()
		}
	}

	interrupt := serve(standalone)
	client := harness.Connect(t, addr)
	client.Want("OK", "SET", "session:1", "alice")
	if ttl := client.Must("TTL", "session:1").Int; ttl < 1700 || ttl > 1818 {
		t.Errorf("standalone gave the key %d s, want 30 minutes", ttl)
	}
	interrupt()

	interrupt = serve(run)
	for line := range strings.Lines(demonstration) {
		command, comment, _ := strings.Cut(line, "# ")
		want, _, _ := strings.Cut(strings.TrimSpace(comment), ":")
		// As on a terminal, where replies are quoted.
		if got := sh.run(t, "sh", "-ec", strings.Replace(command, "redis-cli", "redis-cli --no-raw", 1)); got != want {
			t.Errorf("%s printed %s, want %s", command, got, want)
		}
	}
	redisAddr := regexp.MustCompile(`Redis is on (\S+)`).FindStringSubmatch(interrupt())[1]
	harness.Eventually(t, "make run to stop its Redis and remove its files", func() bool {
		return !browser.Listening(redisAddr) && len(must(os.ReadDir(temporary))(t)) == 0
	})

	// The suite itself is the step of .ci/run before this one.
	if plan := sh.run(t, "env", "MAKEFLAGS=n", "sh", "-ec", test); !strings.Contains(plan, "go test") {
		t.Errorf("%q would run:\n%s", test, plan)
	}
}

func TestReadmeLinksEveryPage(t *testing.T) {
	readme := readFile(t, root, "README.md")
	for _, page := range must(filepath.Glob(filepath.Join(root, "docs", "*.md")))(t) {
		if link := "(docs/" + filepath.Base(page) + ")"; !strings.Contains(readme, link) {
			t.Errorf("no link to %s", link)
		}
	}
	for _, link := range regexp.MustCompile(`\((docs/[^)#]+)`).FindAllStringSubmatch(readme, -1) {
		if _, err := os.Stat(filepath.Join(root, link[1])); err != nil {
			t.Error(err)
		}
	}
}
