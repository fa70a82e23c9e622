package main

import (
	"net/http"
	"time"

	"github.com/alexedwards/scs/v2"
)

func scsSite(store scs.Store, lifetime time.Duration) http.Handler {
	sessions := scs.New()
	sessions.Store = store
	sessions.Lifetime = lifetime

	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) {
		frontPage(w, sessions.GetString(r.Context(), "user"), sessions.GetString(r.Context(), "notes"))
	})
	mux.HandleFunc("POST /note", func(_ http.ResponseWriter, r *http.Request) {
		sessions.Put(r.Context(), "notes", sessions.GetString(r.Context(), "notes")+"+")
	})
	mux.HandleFunc("POST /login", func(w http.ResponseWriter, r *http.Request) {
		if err := sessions.RenewToken(r.Context()); err != nil {
			sessions.ErrorFunc(w, r, err)
			return
		}
		sessions.Put(r.Context(), "user", r.FormValue("user"))
		http.Redirect(w, r, "/", http.StatusSeeOther)
	})
	mux.HandleFunc("POST /logout", func(w http.ResponseWriter, r *http.Request) {
		if err := sessions.Destroy(r.Context()); err != nil {
			sessions.ErrorFunc(w, r, err)
			return
		}
		http.Redirect(w, r, "/", http.StatusSeeOther)
	})
	return sessions.LoadAndSave(mux)
}
