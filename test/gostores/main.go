// Command gostores is the login site that test/stores runs for each store written in
// Go. It is a module of its own to keep them out of the main go.mod.
//
//	gostores scs|scs-goredis|gorilla ADDRESS REDIS_ADDRESS TTL_SECONDS
package main

import (
	"log"
	"net/http"
	"os"
	"time"

	"github.com/alexedwards/scs/goredisstore"
	"github.com/alexedwards/scs/redisstore"
	redigo "github.com/gomodule/redigo/redis"
	"github.com/redis/go-redis/v9"
)

func main() {
	if len(os.Args) != 5 {
		log.Fatal("usage: gostores STORE ADDRESS REDIS_ADDRESS TTL_SECONDS")
	}
	store, addr, redisAddr := os.Args[1], os.Args[2], os.Args[3]
	ttl, err := time.ParseDuration(os.Args[4] + "s")
	if err != nil {
		log.Fatal(err)
	}
	pool := &redigo.Pool{MaxIdle: 4, Dial: func() (redigo.Conn, error) { return redigo.Dial("tcp", redisAddr) }}

	var site http.Handler
	switch store {
	case "scs":
		site = scsSite(redisstore.New(pool), ttl)
	case "scs-goredis":
		// The long timeout keeps the client from sending again a save that a test holds back.
		site = scsSite(goredisstore.New(redis.NewClient(&redis.Options{Addr: redisAddr, ReadTimeout: time.Minute})), ttl)
	case "gorilla":
		if site, err = gorillaSite(pool, ttl); err != nil {
			log.Fatal(err)
		}
	default:
		log.Fatalf("unknown store %q", store)
	}
	log.Fatal(http.ListenAndServe(addr, site))
}

func frontPage(w http.ResponseWriter, user, notes string) {
	if user == "" {
		w.WriteHeader(http.StatusUnauthorized)
	}
	_, _ = w.Write([]byte(user + notes))
}
