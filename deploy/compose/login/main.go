// Login is the example application. It keeps logins in Redis with SET, GET and
// DEL, and knows nothing of sliding expiry. Anyone may log in under any name.
package main

import (
	"cmp"
	"crypto/rand"
	"errors"
	"html/template"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	cookieName = "session"
	keyPrefix  = "session:"
	maxForm    = 4 << 10 // bytes
)

var page = template.Must(template.New("page").Parse(`<!doctype html>
<title>ttiproxy example</title>
{{if .User}}
<p>Logged in as {{.User}}. <a href="/">Reload</a> within {{.Left}} to stay logged in.</p>
<form method="post" action="/logout"><button>Log out</button></form>
{{else}}
<p>Logged out.</p>
<form method="post" action="/login"><label>Name <input name="user" required autofocus></label> <button>Log in</button></form>
{{end}}`))

type view struct {
	User string
	Left time.Duration
}

type app struct{ store *redis.Client }

func main() {
	a := app{redis.NewClient(&redis.Options{
		Addr:     cmp.Or(os.Getenv("REDIS_ADDR"), "127.0.0.1:6380"),
		Password: os.Getenv("REDIS_PASSWORD"),
	})}
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", handler(a.home))
	mux.Handle("POST /login", handler(a.login))
	mux.Handle("POST /logout", handler(a.logout))
	server := http.Server{Addr: ":8080", Handler: http.MaxBytesHandler(mux, maxForm), ReadTimeout: 10 * time.Second}
	log.Fatal(server.ListenAndServe())
}

// A handler's error is Redis's. It must not look like being logged out.
type handler func(http.ResponseWriter, *http.Request) error

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := h(w, r); err != nil {
		log.Print(err)
		http.Error(w, "The login store is unavailable.", http.StatusServiceUnavailable)
	}
}

func (a app) home(w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Cache-Control", "no-store")
	user, err := a.store.Get(r.Context(), sessionKey(r)).Result()
	if errors.Is(err, redis.Nil) {
		w.WriteHeader(http.StatusUnauthorized)
		return page.Execute(w, view{})
	} else if err != nil {
		return err
	}
	left, err := a.store.TTL(r.Context(), sessionKey(r)).Result()
	if err != nil {
		return err
	}
	return page.Execute(w, view{User: user, Left: left})
}

func (a app) login(w http.ResponseWriter, r *http.Request) error {
	user, token := r.PostFormValue("user"), rand.Text()
	if user == "" {
		http.Error(w, "Give a name, of at most a few thousand characters.", http.StatusBadRequest)
		return nil
	}
	if err := a.store.Set(r.Context(), keyPrefix+token, user, 0).Err(); err != nil {
		return err
	}
	// The cookie has no expiry, or the browser would drop it however long the key lives.
	http.SetCookie(w, &http.Cookie{Name: cookieName, Value: token, HttpOnly: true, SameSite: http.SameSiteLaxMode})
	http.Redirect(w, r, "/", http.StatusSeeOther)
	return nil
}

func (a app) logout(w http.ResponseWriter, r *http.Request) error {
	if err := a.store.Del(r.Context(), sessionKey(r)).Err(); err != nil {
		return err
	}
	http.Redirect(w, r, "/", http.StatusSeeOther)
	return nil
}

// sessionKey gives a visitor without a cookie a key that no login has.
func sessionKey(r *http.Request) string {
	if cookie, err := r.Cookie(cookieName); err == nil {
		return keyPrefix + cookie.Value
	}
	return keyPrefix
}
