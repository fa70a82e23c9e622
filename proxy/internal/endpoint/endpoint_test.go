package endpoint

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// open returns an endpoint that lasts for the test. Its timeout defaults to more
// than any wait of the test's, so that waiting for a dead server is a failure.
func open(t *testing.T, o Options) *Endpoint {
	t.Helper()
	if o.Timeout == 0 {
		o.Timeout = 10 * harness.Patience
	}
	e, err := Open(o)
	harness.Check(t, err)
	t.Cleanup(e.Close)
	return e
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if text := fmt.Sprint(err); err == nil || !strings.Contains(text, want) || strings.Contains(text, "hunter") {
		t.Errorf("got error %q, want %q and no password", text, want)
	}
}

func TestURLForms(t *testing.T) {
	for _, c := range []struct {
		url, want string
		topology  Topology
		db        int
		creds     Credentials
	}{
		{url: "cache:7000", want: "redis://cache:7000"},
		{url: " REDIS://my_cache/\n", want: "redis://my_cache:6379"},
		{url: "redis://[::1]", want: "redis://[::1]:6379"},
		{url: "redis://[fe80::1%25eth0]:1", want: "redis://[fe80::1%eth0]:1"},
		{url: "redis://:p@ss:w@cache?db=3", want: "redis://cache:6379/3", db: 3, creds: Credentials{"", "p@ss:w"}},
		{url: "rediss://app:a%2Fb,c@cache:1/2", want: "rediss://cache:1/2", db: 2, creds: Credentials{"app", "a/b,c"}},
		{url: "unix:/run/redis.sock", want: "unix:///run/redis.sock"},
		{url: "unix:///run/redis@1.sock", want: "unix:///run/redis@1.sock"},
		{url: "unix://app:pw@/run/r.sock?db=4", want: "unix:///run/r.sock?db=4", db: 4, creds: Credentials{"app", "pw"}},
		{url: "redis+sentinel://a,b:1/main", want: "redis+sentinel://a:26379,b:1/main", topology: Sentinel},
		{url: "rediss+sentinel://:pw@a:1/main/5", want: "rediss+sentinel://a:1/main/5", topology: Sentinel, db: 5, creds: Credentials{"", "pw"}},
		{url: "redis+cluster://a:1, [::1]:2,c", want: "redis+cluster://a:1,[::1]:2,c:6379", topology: Cluster},
		{url: "rediss+cluster://app@a:1/0", want: "rediss+cluster://a:1", topology: Cluster, creds: Credentials{"app", ""}},
	} {
		e := open(t, Options{URL: c.url})
		if e.String() != c.want || e.Topology() != c.topology || e.DB() != c.db || e.Credentials() != c.creds {
			t.Errorf("%q: got %v, %v, database %d, %+v", c.url, e, e.Topology(), e.DB(), e.Credentials())
		}
	}
}

func TestBadURLs(t *testing.T) {
	for url, want := range map[string]string{
		"":                                "is empty",
		"hunter://cache":                  "the scheme must be",
		"redis://":                        "an address must be host:port",
		"6379":                            "an address must be host:port",
		"redis://::1":                     "an address must be host:port",
		"redis://app:hunter2":             "a port must be",
		"redis://cache:65536":             "a port must be",
		"redis://app:123/hunter2@cache":   "percent-encode",
		"redis://app:123#hunter2@cache":   "percent-encode",
		"redis://app:hunter%zz@cache":     "percent-encode",
		"redis://app:hunter 2@cache":      "percent-encode",
		"redis://cache/1#hunter2":         "must be written %23",
		"redis://cache/hunter2":           "the database must be a number",
		"redis://cache/0/rack:session":    "leave out a namespace",
		"redis://cache/-1":                "the database must be a number",
		"redis://a:1,b:2":                 "several hosts need",
		"unix://run/redis.sock":           "a socket needs its full path",
		"redis+sentinel://:hunter2@a:1":   "the URL must name the primary",
		"redis+cluster://:hunter2@a:1/1":  "only database 0",
		"redis+cluster://:hunter2@a:1,,b": "an address must be host:port",
	} {
		_, err := Open(Options{URL: url})
		wantError(t, err, "upstream: ")
		wantError(t, err, want)
	}
}

func TestNoPasswordShowsHoweverItIsWritten(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	noise := func() (text string) {
		const special = `:/@?#%,[]= 12a\`
		for range random.IntN(4) {
			text += string(special[random.IntN(len(special))])
		}
		return text
	}
	for range 1000 {
		for _, scheme := range []string{"", "redis://", "unix://", "redis+sentinel://", "redis+cluster://"} {
			url := scheme + "app:" + noise() + "hunter" + noise() + "@cache:1/0"
			if target, _, err := parseURL(url); err == nil && strings.Contains(target.String(), "hunter") || strings.Contains(fmt.Sprint(err), "hunter") {
				t.Fatalf("%q gave %v, %v", url, target, err)
			}
		}
	}
}

func TestSettingsThatDoNotFit(t *testing.T) {
	for want, o := range map[string]Options{
		"need a URL that starts with rediss":     {URL: "redis://a", ServerName: "a"},
		"need a redis+sentinel:// upstream":      {URL: "redis://a", SentinelPassword: "hunter2"},
		"upstream and upstream-file":             {URL: "redis://a", URLFile: "a"},
		"upstream-password-file: cannot read":    {URL: "redis://a", PasswordFile: t.TempDir()},
		"sentinel-password-file: cannot read":    {URL: "redis+sentinel://a/b", SentinelPasswordFile: t.TempDir()},
		"upstream-tls-ca-cert-file: read ":       {URL: "rediss://a", CACertFile: t.TempDir()},
		"the upstream-tls settings need a URL t": {URL: "unix:///a", InsecureSkipVerify: true},
	} {
		_, err := Open(o)
		wantError(t, err, want)
	}
}

func TestRotatedCredentials(t *testing.T) {
	urlFile, passwordFile := filepath.Join(t.TempDir(), "url"), filepath.Join(t.TempDir(), "password")
	write := func(path, content string) { harness.Check(t, os.WriteFile(path, []byte(content+"\n"), 0o600)) }
	write(urlFile, "redis://app:hunter1@cache")
	write(passwordFile, "first")
	byURL := open(t, Options{URLFile: urlFile})
	bySettings := open(t, Options{URL: "redis://a:b@cache", User: "web", PasswordFile: passwordFile})

	write(passwordFile, "second")
	if changed, err := bySettings.Refresh(); !changed || err != nil || bySettings.Credentials() != (Credentials{"web", "second"}) {
		t.Errorf("got %v, %v, %+v", changed, err, bySettings.Credentials())
	}
	write(urlFile, "redis://app:hunter2@cache")
	if changed, err := byURL.Refresh(); !changed || err != nil {
		t.Errorf("got %v, %v", changed, err)
	}
	for url, want := range map[string]string{
		"redis://app:hunter3@elsewhere": "more than the credentials needs a restart",
		"redis://cache":                 "removing the credentials needs a restart",
		"redis://app:hunter3":           "upstream-file: a port must be",
	} {
		write(urlFile, url)
		changed, err := byURL.Refresh()
		wantError(t, err, want)
		if changed || byURL.Credentials() != (Credentials{"app", "hunter2"}) {
			t.Errorf("%q changed the credentials to %+v", url, byURL.Credentials())
		}
	}
}
