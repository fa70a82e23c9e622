package stores

import "net/http"

const requests = 50

// writes counts the changes that Redis makes to its data, inside scripts too.
type writes struct{ login, reading, saving int64 }

func (f farm) countWrites() writes {
	count := func(times int, request func()) int64 {
		before := f.redis.InfoInt("rdb_changes_since_last_save")
		for range times {
			request()
		}
		return f.redis.InfoInt("rdb_changes_since_last_save") - before
	}
	b := f.visitor()
	return writes{
		// A proxy renews a key when it first sees it, so each has seen it before the rest.
		login: count(1, func() {
			b.LogIn()
			f.wantPage(b, "alice", "after logging in")
		}),
		reading: count(requests, func() {
			if !b.LoggedIn() {
				f.t.Fatal("an active user was logged out")
			}
		}),
		saving: count(requests, func() { f.post(b, "/note", http.StatusOK) }),
	}
}

func testNoMoreWrites(f farm, direct writes) {
	proxied := f.countWrites()
	f.t.Logf("direct %+v, through the proxies %+v", direct, proxied)
	if direct.saving < requests {
		f.t.Fatalf("counted %d writes for %d saves", direct.saving, requests)
	}
	if proxied.reading > direct.reading {
		f.t.Errorf("%d requests that read made %d writes, and %d on plain Redis", requests, proxied.reading, direct.reading)
	}
	if proxied.saving > direct.saving {
		f.t.Errorf("%d requests that save made %d writes, and %d on plain Redis", requests, proxied.saving, direct.saving)
	}
}
