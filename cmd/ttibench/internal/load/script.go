package load

import "math/rand/v2"

// Script yields one client's next command and the number of its key, or nil at its end.
type Script func() (*Command, int)

// Scripts returns the script of each client, numbered from zero.
type Scripts func(client, clients int) Script

func seeded(client int) *rand.Rand { return rand.New(rand.NewPCG(1, uint64(client))) }

// Each sends c once for each key in [from, to), shared out among the clients.
func Each(c *Command, from, to int) Scripts {
	return func(client, clients int) Script {
		id := from + client - clients
		return func() (*Command, int) {
			if id += clients; id >= to {
				return nil, 0
			}
			return c, id
		}
	}
}

// Some sends c once for each of count keys, chosen at random from the first keys.
func Some(c *Command, count, keys int) Scripts {
	ids := seeded(0).Perm(keys)
	return func(client, clients int) Script {
		next := Each(c, 0, count)(client, clients)
		return func() (*Command, int) {
			c, i := next()
			return c, ids[i]
		}
	}
}

// Uniform sends c for keys chosen at random, without end.
func Uniform(c *Command, keys int) Scripts {
	return func(client, _ int) Script {
		random := seeded(client)
		return func() (*Command, int) { return c, random.IntN(keys) }
	}
}

// Logins is an endless mix of 90% reads, 5% updates, 2.5% logouts and 2.5% logins,
// on tokens chosen by Zipf's law. A logout is followed by a login under a new token.
// Each client has its own share of d, so it knows that every read must hit.
func Logins(d Data, sliding bool) Scripts {
	get, set, del := Get(d, sliding), Set(d), Del()
	return func(client, clients int) Script {
		var tokens []int
		for id := client; id < d.Keys; id += clients {
			tokens = append(tokens, id)
		}
		random := seeded(client)
		popular := rand.NewZipf(random, 1.1, 1, uint64(len(tokens)-1))
		var loggedOut *int
		return func() (*Command, int) {
			if token := loggedOut; token != nil {
				loggedOut = nil
				*token += d.Keys // no other token is equal to it modulo d.Keys
				return set, *token
			}
			token := &tokens[popular.Uint64()]
			switch draw := random.IntN(39); { // and a login makes 40 commands
			case draw < 36:
				return get, *token
			case draw < 38:
				return set, *token
			default:
				loggedOut = token
				return del, *token
			}
		}
	}
}

// Churn writes new keys until total bytes of values are sent, in an equal phase for
// each size of value.
func Churn(total int, sizes []int) Scripts {
	return func(client, clients int) Script {
		var set *Command
		id, phase, left := client, -1, 0
		return func() (*Command, int) {
			if left <= 0 {
				if phase++; phase >= len(sizes) {
					return nil, 0
				}
				set, left = Set(Data{ValueSize: sizes[phase]}), total/len(sizes)/clients
			}
			left -= sizes[phase]
			id += clients
			return set, id
		}
	}
}
