package stores

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
	"github.com/ttiproxy/ttiproxy/test/stores/browser"
)

// A gate can hold back one save on its way from a site. Holding it there, and not in
// the site, also catches Django, which checks for a logout just before it saves.
type gate struct {
	addr    string
	armed   atomic.Bool
	held    chan struct{}
	release chan struct{}
}

func startGate(t *testing.T, target string) *gate {
	g := &gate{held: make(chan struct{}, 1), release: make(chan struct{})}
	hold := func(command []string) []string {
		if name := strings.ToUpper(command[0]); (name == "SET" || name == "SETEX") && g.armed.Swap(false) {
			g.held <- struct{}{}
			select {
			case <-g.release:
			case <-t.Context().Done():
			}
		}
		return command
	}
	g.addr = harness.StartTranslatingStandIn(t, target, hold, func(e harness.Exchange) string { return e.Reply.Raw })
	return g
}

// saveAfter has the first server load b's login, and save it only once meanwhile has
// run. It returns the status of that request, whose cookies b takes.
func (f farm) saveAfter(b *browser.Browser, meanwhile func()) (status int) {
	f.t.Helper()
	f.saves.armed.Store(true)
	tab, done := b.Tab(f.first), make(chan error, 1)
	go func() {
		var err error
		status, _, err = tab.Request(http.MethodPost, "/note")
		done <- err
	}()
	select {
	case <-f.saves.held:
	case err := <-done:
		f.t.Fatalf("the request saved nothing: status %d, error %v", status, err)
	case <-time.After(harness.Patience):
		f.t.Fatal("the request never came to its save")
	}
	meanwhile()
	f.saves.release <- struct{}{}
	harness.Check(f.t, <-done)
	return status
}

// wantPage loads the front page from both servers. Logged out, it is empty.
func (f farm) wantPage(b *browser.Browser, want, when string) {
	f.t.Helper()
	wantStatus := http.StatusOK
	if want == "" {
		wantStatus = http.StatusUnauthorized
	}
	for _, server := range []string{f.first, f.second} {
		status, page, err := b.Tab(server).Request(http.MethodGet, "/")
		harness.Check(f.t, err)
		if status != wantStatus || page != want {
			f.t.Fatalf("%s: got %d %.500q, want %d %q", when, status, page, wantStatus, want)
		}
	}
}

func (f farm) post(b *browser.Browser, path string, want int) {
	f.t.Helper()
	status, page, err := b.Request(http.MethodPost, path)
	harness.Check(f.t, err)
	if status != want {
		f.t.Fatalf("POST %s: got %d %.500q, want %d", path, status, page, want)
	}
}

func testLateSaveWins(f farm) {
	b := f.visitor()
	b.LogIn()
	stolen := b.Copy()
	f.saveAfter(b, b.Tab(f.second).LogOut)
	f.wantPage(stolen, "alice+", "the old cookie after a logout and a late save")
}

func testSlowSaveIsKept(f farm) {
	b := f.visitor()
	b.LogIn()
	f.saveAfter(b, func() { b.Tab(f.second).LoggedIn() })
	f.wantPage(b, "alice+", "after a slow save with no logout")
}

func testLoginAfterLogout(f farm) {
	b := f.visitor()
	b.LogIn()
	b.LogOut()
	f.logInAgain(b)
}

func testLateSaveThenLogin(f farm) {
	b := f.visitor()
	b.LogIn()
	stolen := b.Copy()
	want := http.StatusOK
	if f.store.refused {
		want = http.StatusInternalServerError
	}
	if status := f.saveAfter(b, b.Tab(f.second).LogOut); status != want {
		f.t.Errorf("the late save's request got status %d, want %d", status, want)
	}
	f.wantPage(stolen, "", "the old cookie after a logout and a late save")
	f.wantPage(b, "", "after a logout and a late save")
	f.logInAgain(b)
}

func testLoginThenLateSave(f farm) {
	b := f.visitor()
	b.LogIn()
	late := b.Copy() // or the late response's cookie would replace the new login's
	f.saveAfter(late, func() {
		tab := b.Tab(f.second)
		tab.LogOut()
		tab.LogIn()
	})
	f.wantPage(b, "alice", "the new login after a late save of the old")
	if f.store.name != php.name { // whose new login has the old id
		f.wantPage(late, "", "the old cookie after a late save")
	}
}

// logInAgain wants the new login to hold on both servers, and to take saves from both.
func (f farm) logInAgain(b *browser.Browser) {
	f.t.Helper()
	b.LogIn()
	f.wantPage(b, "alice", "after logging in again")
	f.post(b.Tab(f.first), "/note", http.StatusOK)
	f.post(b.Tab(f.second), "/note", http.StatusOK)
	f.wantPage(b, "alice++", "after two saves to the new login")
}
