package deploy

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"slices"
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

// firstScreen holds the README's first blocks of commands, as they are written but for their ports.
type firstScreen struct {
	addr                        string // of the proxy
	makeRun, ownRedis, makeTest string
	examples                    string
}

func readFirstScreen(t *testing.T, redisAddr string) firstScreen {
	addr, port := freeAddr(t)
	screen, _, _ := strings.Cut(readFile(t, root, "README.md"), "\n## ")
	blocks := codeBlocks(strings.NewReplacer("127.0.0.1:6379", redisAddr, "6380", port).Replace(screen), "sh")
	if len(blocks) != 5 {
		t.Fatalf("the first screen has %d blocks of commands, and this test knows 5", len(blocks))
	}
	return firstScreen{addr: addr, makeRun: blocks[0], ownRedis: blocks[1], examples: blocks[2] + blocks[3], makeTest: blocks[4]}
}

// try runs the examples against the server that block starts, presses Ctrl-C, and returns its log.
func (s firstScreen) try(t *testing.T, sh shell, block string) (logs string) {
	sh.env = append(sh.env, "TTIPROXY_LISTEN="+s.addr)
	server := launch(t, sh.command("setsid", "sh", "-c", "exec "+block))
	deadline := time.Now().Add(buildLimit)
	for !harness.Poll(func() bool { return browser.Listening(s.addr) }) {
		if server.Exited() {
			t.Fatalf("%q ended", block)
		}
		if time.Now().After(deadline) {
			t.Fatalf("%q is not listening after %v", block, buildLimit)
		}
	}
	for line := range strings.Lines(s.examples) {
		command, comment, _ := strings.Cut(line, "# ")
		want, _, _ := strings.Cut(strings.TrimSpace(comment), ":")
		// As on a terminal, where replies are quoted.
		if got := sh.run(t, "sh", "-ec", strings.Replace(command, "redis-cli", "redis-cli --no-raw", 1)); got != want {
			t.Errorf("%s printed %s, want %s", command, got, want)
		}
	}
	harness.Check(t, syscall.Kill(-server.PID(), syscall.SIGINT))
	server.Wait()
	harness.Eventually(t, "the port to close", func() bool { return !browser.Listening(s.addr) })
	return server.Logs()
}

func TestReadmeInAClone(t *testing.T) {
	t.Parallel()
	screen, temporary := readFirstScreen(t, ""), t.TempDir()
	sh := shell{dir: filepath.Join(t.TempDir(), "clone"), env: []string{"TMPDIR=" + temporary}}
	harness.Check(t, cloneInto(sh.dir))

	redisAddr := regexp.MustCompile(`Redis is on (\S+)`).FindStringSubmatch(screen.try(t, sh, screen.makeRun))[1]
	harness.Eventually(t, "make run to stop its Redis and remove its files", func() bool {
		return !browser.Listening(redisAddr) && len(must(os.ReadDir(temporary))(t)) == 0
	})

	// The suite itself is the step of .ci/run before this one.
	if plan := sh.run(t, "env", "MAKEFLAGS=n", "sh", "-ec", screen.makeTest); !strings.Contains(plan, "go test") {
		t.Errorf("%q would run:\n%s", screen.makeTest, plan)
	}
}

// wantReadmeExamples runs them with the ttiproxy in bin, away from any checkout.
func wantReadmeExamples(t *testing.T, bin string) {
	screen := readFirstScreen(t, harness.StartRedis(t).Addr)
	screen.try(t, shell{dir: t.TempDir(), env: []string{"PATH=" + bin + ":" + os.Getenv("PATH")}}, screen.ownRedis)
}

func TestReadmeLinksEveryPage(t *testing.T) {
	readme := readFile(t, root, "README.md")
	for _, page := range must(filepath.Glob(filepath.Join(root, "docs", "*.md")))(t) {
		if link := "(docs/" + filepath.Base(page) + ")"; !strings.Contains(readme, link) {
			t.Errorf("no link to %s", link)
		}
	}
}

var (
	markdownLink = regexp.MustCompile(`\]\(([^):#]*)(#[^)]*)?\)`)
	heading      = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInAnchor  = regexp.MustCompile(`[^\w -]`)
)

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	pages := slices.Concat(must(filepath.Glob(filepath.Join(root, "*.md")))(t), must(filepath.Glob(filepath.Join(root, "docs", "*.md")))(t))
	for _, page := range pages {
		for _, link := range markdownLink.FindAllStringSubmatch(readFile(t, page), -1) {
			target := filepath.Join(filepath.Dir(page), cmp.Or(link[1], filepath.Base(page)))
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if link[2] != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(readFile(t, target), -1), func(h []string) bool {
				return "#"+strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == link[2]
			}) {
				t.Errorf("%s: %s has no heading for %s", page, target, link[2])
			}
		}
	}
}
