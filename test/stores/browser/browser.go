// Package browser visits a login application as a person's browser would, cookies
// included. The application logs in on POST /login, logs out on POST /logout, and
// answers GET / with 200 and the user's name, or 401.
package browser

import (
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	user     = "alice"
	pace     = 200 * time.Millisecond // between the visits of an active user
	attempts = 5                      // to stay active on a machine that stalls
)

// Browser is one visitor. It belongs to its test's goroutine.
type Browser struct {
	t      testing.TB
	sites  []string // host:port of the servers that take its requests in turn
	sent   int
	client http.Client
}

// Listening reports whether host:port accepts connections.
func Listening(addr string) bool {
	client, err := harness.Dial(addr)
	if err == nil {
		client.Close()
	}
	return err == nil
}

// Open waits until the application at host:port serves its front page.
func Open(t testing.TB, addr string) *Browser {
	t.Helper()
	jar, err := cookiejar.New(nil)
	harness.Check(t, err)
	b := &Browser{t: t, sites: []string{addr}, client: http.Client{Jar: jar, Timeout: harness.Patience}}
	b.AwaitSite()
	return b
}

// MoveTo sends later requests, with the same cookies, to other ports of the host in turn.
func (b *Browser) MoveTo(addrs ...string) { b.sites = addrs }

// Tab returns a browser that shares this one's cookies and visits addrs in turn.
// Its Request may run on another goroutine.
func (b *Browser) Tab(addrs ...string) *Browser {
	return &Browser{t: b.t, sites: addrs, client: b.client}
}

// Copy returns a browser with its own copy of the cookies, as a thief would have.
func (b *Browser) Copy() *Browser {
	b.t.Helper()
	jar, err := cookiejar.New(nil)
	harness.Check(b.t, err)
	site := &url.URL{Scheme: "http", Host: b.sites[0], Path: "/"}
	jar.SetCookies(site, b.client.Jar.Cookies(site))
	other := b.Tab(b.sites...)
	other.client.Jar = jar
	return other
}

// Cookie returns the value of one of the browser's cookies.
func (b *Browser) Cookie(name string) string {
	b.t.Helper()
	for _, cookie := range b.client.Jar.Cookies(&url.URL{Scheme: "http", Host: b.sites[0], Path: "/"}) {
		if cookie.Name == name {
			return cookie.Value
		}
	}
	b.t.Fatalf("no cookie %s", name)
	return ""
}

// Request returns the status and body of one request, after redirects.
func (b *Browser) Request(method, path string) (status int, body string, err error) {
	var form io.Reader
	if method == http.MethodPost {
		form = strings.NewReader("user=" + user)
	}
	site := b.sites[b.sent%len(b.sites)]
	b.sent++
	request, err := http.NewRequest(method, "http://"+site+path, form)
	if err != nil {
		return 0, "", err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.Close = true // the application may restart between visits
	response, err := b.client.Do(request)
	if err != nil {
		return 0, "", err
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), err
}

func (b *Browser) visit(method, path string) (loggedIn bool, err error) {
	status, body, err := b.Request(method, path)
	switch {
	case err != nil:
		return false, err
	case status == http.StatusOK && strings.Contains(body, user):
		return true, nil
	case status == http.StatusUnauthorized:
		return false, nil
	}
	return false, fmt.Errorf("%s %s: status %d: %.500s", method, path, status, body)
}

func (b *Browser) mustVisit(method, path string) (loggedIn bool) {
	b.t.Helper()
	loggedIn, err := b.visit(method, path)
	harness.Check(b.t, err)
	return loggedIn
}

// AwaitSite reloads until the front page works, and reports whether the first page
// that did showed the user as logged in.
func (b *Browser) AwaitSite() (loggedIn bool) {
	b.t.Helper()
	var err error
	harness.Poll(func() bool {
		loggedIn, err = b.visit(http.MethodGet, "/")
		return err == nil
	})
	harness.Check(b.t, err)
	return loggedIn
}

// LoggedIn loads the front page.
func (b *Browser) LoggedIn() bool {
	b.t.Helper()
	return b.mustVisit(http.MethodGet, "/")
}

// LogIn fails the test unless the user is logged in afterwards.
func (b *Browser) LogIn() {
	b.t.Helper()
	if !b.mustVisit(http.MethodPost, "/login") {
		b.t.Fatal("logged out right after logging in")
	}
}

// LogOut fails the test unless the user is logged out afterwards.
func (b *Browser) LogOut() {
	b.t.Helper()
	if b.mustVisit(http.MethodPost, "/logout") || b.LoggedIn() {
		b.t.Fatal("logged in after logging out")
	}
}

// SurvivesActivity logs in, keeps reloading for two windows, and reports whether
// the login lasted. A logout after the machine stalled for most of a window proves
// nothing, so then it starts again.
func (b *Browser) SurvivesActivity(window time.Duration) bool {
	b.t.Helper()
	for range attempts {
		used := time.Now()
		b.LogIn()
		for end := time.Now().Add(2 * window); ; time.Sleep(pace) {
			asked := time.Now()
			if !b.LoggedIn() {
				break
			}
			if used = asked; used.After(end) {
				return true
			}
		}
		if time.Since(used) < window*3/4 {
			return false
		}
	}
	b.t.Fatalf("the machine stalled in each of %d attempts to stay active", attempts)
	return false
}

// WantSliding fails the test unless a login outlives the window while it is used,
// and ends once it is not.
func (b *Browser) WantSliding(window time.Duration) {
	b.t.Helper()
	if !b.SurvivesActivity(window) {
		b.t.Fatalf("an active user was logged out; the window is %v", window)
	}
	idle := window + window/10 // well past the default slack
	time.Sleep(idle)
	if b.LoggedIn() {
		b.t.Fatalf("still logged in after idling for %v; the window is %v", idle, window)
	}
}
