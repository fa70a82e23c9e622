package main

import (
	"net/http"
	"time"

	"github.com/boj/redistore"
	"github.com/gomodule/redigo/redis"
)

func gorillaSite(pool *redis.Pool, maxAge time.Duration) (http.Handler, error) {
	store, err := redistore.NewRediStoreWithPool(pool, []byte("shared by the servers of a test"))
	if err != nil {
		return nil, err
	}
	store.SetMaxAge(int(maxAge.Seconds()))

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		session, err := store.Get(r, "login")
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		user, _ := session.Values["user"].(string)
		notes, _ := session.Values["notes"].(string)
		switch r.URL.Path {
		case "/login":
			session.Values["user"] = r.FormValue("user")
		case "/logout":
			session.Options.MaxAge = -1
		case "/note":
			session.Values["notes"] = notes + "+"
		default:
			frontPage(w, user, notes)
			return
		}
		if err := session.Save(r, w); err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
		} else if r.URL.Path != "/note" {
			http.Redirect(w, r, "/", http.StatusSeeOther)
		}
	}), nil
}
