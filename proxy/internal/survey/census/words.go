package census

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A sense is what a word of the vocabulary says about a key. Of several, the highest counts.
type sense uint8

const (
	unlisted sense = iota
	scope          // comes before the application's own words, as in prod:myapp:
	plain
	access // stands in the keys of logins, but also in others
	login
	oneTime
	counter
	lock
)

// vocabulary holds the words that may be printed wherever they stand. None is likely as a user's name.
var vocabulary = func() map[string]sense {
	words := make(map[string]sense)
	for s, list := range map[sense]string{
		scope: `api app apps backend database db dev development frontend laravel live prod production qa redis
			service site stage staging svc v web www`,
		plain: `access account accounts active activity address analytics article articles asset audit avatar basket
			blob blog bull bucket by cache cached caches cart carts catalog category celery channel chat checkout client
			clients comment comments config content customer customers data default delayed detail details device
			devices doc document email entity entry event events feature features feed file files flag flags fragment
			game geo group groups hash history html http id ids idx image images index info inventory invoice ip item
			items job jobs key keys last leaderboard list log logs mail member members menu message messages meta
			metadata metrics model news node notification notifications object online order orders org owner page pages
			payment pending permissions player post posts preferences prefs presence price product products profile
			profiles project query queue queues rack refresh report request requests response resque result results
			role roles room route satoken schedule score scores search seen set setting settings shop sidekiq state
			status stock store stream subscription tag tags task tasks team temp template tenant thread thumb timeline
			tmp topic uid url user users video view worker workers`,
		access: `auth bearer jwt login logins oauth oidc remember sso ticket`,
		login:  `phpsessid jsessionid sess session sessions sid tok token tokens`,
		oneTime: `2fa activation ban banned blacklist blocked blocklist captcha challenge code codes confirm confirmation
			csrf denylist disable download forgot idempotency invitation invite magic mfa nonce otp password pkce recovery
			reset revoked safe signup totp unsubscribe upload verification verify xsrf`,
		counter: `attempt attempts cnt count counter counters counts fail failed fails failures hits limit limiter limits
			quota rate retries rl seq sequence stat stats throttle throttles timer tries views visits`,
		lock: `lease leases lock locked lockout locks mutex redlock semaphore uniquejobs`,
	} {
		for word := range strings.FieldsSeq(list) {
			words[word] = s
		}
	}
	return words
}()

const (
	maxWordLength = 20
	// minSureLength is the least length of a word that a random id is unlikely to spell.
	minSureLength = 4
)

// wordCase matches lower case, upper case and camelCase, but few random mixtures.
var wordCase = regexp.MustCompile(`^(?:2fa|2FA|[A-Z]+|[A-Za-z][a-z]*|[A-Za-z][a-z]+(?:[A-Z][a-z]+)+)$`)

// senseOf also knows two words run together, such as ratelimit and accessToken.
func senseOf(word string) sense {
	if len(word) > maxWordLength || !wordCase.MatchString(word) {
		return unlisted
	}
	word = strings.ToLower(word)
	if s := vocabulary[word]; s != unlisted {
		return s
	}
	for i := 2; i <= len(word)-2; i++ {
		if first, second := vocabulary[word[:i]], vocabulary[word[i:]]; first != unlisted && second != unlisted {
			return max(first, second)
		}
	}
	return unlisted
}

var unspeakable = regexp.MustCompile(`(?i)[^aeiouy]{5}|^[a-f]{6,}$`)

// couldBeName reports whether a word outside the vocabulary could be what an application calls
// itself or its data, such as acme, v2 or 1. So could a user's name; see [Census.hideNames].
func couldBeName(word string) bool {
	stem := strings.TrimRight(word, "0123456789")
	switch {
	case len(word) > maxWordLength || len(word)-len(stem) > 2:
		return false
	case stem != word:
		return stem == "" || senseOf(stem) == scope
	case utf8.RuneCountInString(word) < len(word):
		return !strings.ContainsFunc(word, func(r rune) bool { return !unicode.IsLetter(r) })
	}
	return wordCase.MatchString(word) && !unspeakable.MatchString(word)
}
