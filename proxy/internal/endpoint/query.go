package endpoint

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// People paste their application's URL, whose query is in the dialect of its client
// library. An option that says where to connect, as whom or how securely is honoured
// or refused, and one that only tunes the library is ignored. An unknown one is refused,
// since it may be of the first sort.

// A verification is what a URL says about checking the server's certificate.
type verification uint8

const (
	verifyUnstated verification = iota
	verifyRequired
	verifySkipped
)

// A query applies the options of one URL.
type query struct {
	target *target
	creds  *Credentials

	dbStated    bool
	anyHostName bool // the certificate is to be accepted whatever name it bears
	sawPassword bool // so what follows may be the rest of one that holds an &
}

// An option is a family of names, as simplifyName leaves them.
type option struct {
	names *regexp.Regexp
	apply func(q *query, value string) error
}

func named(names string, apply func(*query, string) error) option {
	return option{regexp.MustCompile(names), apply}
}

// options is searched in order: exact names, then what must not be ignored, then the rest.
var options = sync.OnceValue(func() []option {
	return []option{
		named(`^db$`, (*query).overrideDB),
		named(`^(database|dbindex|virtualhost)$`, (*query).setDB),
		named(`^authlist$`, useSetting("upstream-user and upstream-password")),
		named(`^(auth)?user(name)?$`, (*query).setUser),
		named(`^(auth|(auth)?pass(word)?)$`, (*query).setPassword),
		named(`^(use)?(ssl|tls)$`, (*query).setTLS),
		named(`^(ssl|tls|stream)?(params)?(certreqs|verify(peer|mode)?|rejectunauthori[sz]ed)$`, (*query).setVerify),
		named(`^(ssl|tls)?(insecure|(insecure)?skipverify)$`, (*query).setSkipVerify),
		named(`^(ssl|tls|stream)?(checkhostname|verifypeername)$`, (*query).setCheckName),
		named(`^(redis)?cluster$`, (*query).setCluster),

		named(`^(ssl|tls|stream)?(params)?ca(cert|file|path|data|$)`, useSetting("upstream-tls-ca-cert-file")),
		named(`keyfile|localpk|(client|private)key|^(ssl|tls)(client)?key$`, useSetting("upstream-tls-key-file")),
		named(`certfile|localcert|^(ssl|tls)(client)?cert$`, useSetting("upstream-tls-cert-file")),
		named(`servername|peername|^(ssl|tls)?sni$`, useSetting("upstream-tls-server-name")),
		named(`^ssl|ssl$|tls|cert|verif|secure|crypt|cipher|selfsigned`, useSetting("the upstream-tls settings")),
		named(`^sentinel.*(user|pass|auth)`, useSetting("sentinel-user and sentinel-password")),
		named(`auth|pass|pwd|user|credential|token|secret`, useSetting("upstream-user and upstream-password")),
		named(`^(redis)?sentinels?$|master(id|name|set)?$|^service(name)?$`, useForm("redis+sentinel://host:26379/NAME")),
		named(`^(host|addr)|path$|^(port|(unix)?socket|scheme)$`, useForm("redis://host:port, redis+cluster://host:port,host:port or unix:///path")),
		named(`^db|db$|database|^select`, useForm("redis://host:6379/2")),

		named(`timeout|retr(y|ies)|backoff|delay|interval|attempts|pool|conn|idle|keepalive|ping|health|buffer|`+
			`queue|pipelin|persistent|lazy|protocol|resp|cod(e|ing)|charset|serializ|compress|client|lib|identity|driver|`+
			`prefix|namespace|readonly|readfrom|replica|route|redirect|failover|cach|`+
			`parser|legacy|logg|dns|notification|(coverage|ready)check|error|exception|^(max|min|tcp|socket|enable|disable|auto)|`+
			`^(name|id|alias|class|family|weight|stringnumbers|scalereads|inheritsocket|iterablemultibulk)$`,
			func(*query, string) error { return nil }),
	}
})

var (
	nameNoise = regexp.MustCompile(`[^a-z0-9]`)
	plainName = regexp.MustCompile(`^[A-Za-z][\w.\[\]-]{0,47}$`)
)

// simplifyName makes verify_peer, verifyPeer and [verify-peer] one name. auth[] becomes authlist.
func simplifyName(name string) string {
	return nameNoise.ReplaceAllString(strings.ReplaceAll(strings.ToLower(name), "auth[]", "authlist"), "")
}

// read applies text, the part of the URL after its "?".
func (q *query) read(text string) error {
	// Such a URL must keep its database, or its logins would be lost. The server warns of it.
	if _, err := url.ParseQuery(text); err != nil && strings.HasPrefix(text, "db=") && !strings.Contains(text, "&") {
		return nil
	}
	for i, pair := range strings.FieldsFunc(text, func(c rune) bool { return c == '&' }) {
		if err := q.readPair(i+1, pair); err != nil {
			return err
		}
	}
	switch t := q.target; {
	case !t.tls && (t.verification != verifyUnstated || q.anyHostName):
		return errors.New("the URL's TLS options need a URL that starts with rediss")
	case q.anyHostName && t.verification != verifySkipped:
		return errors.New("the URL turns off the check of the certificate's name: remove that option, " +
			"and give the name in upstream-tls-server-name or set upstream-tls-insecure-skip-verify")
	}
	return nil
}

// readPair names an option in its error only if that cannot give away a password.
func (q *query) readPair(number int, pair string) error {
	rawName, rawValue, hasValue := strings.Cut(pair, "=")
	name, nameErr := url.QueryUnescape(rawName)
	value, valueErr := url.QueryUnescape(rawValue)
	label := "number " + strconv.Itoa(number)
	if hasValue && !q.sawPassword && plainName.MatchString(name) {
		label = name
	}
	name = simplifyName(name)
	q.sawPassword = q.sawPassword || strings.Contains(name, "pass") || strings.Contains(name, "auth")
	var err error
	switch i := slices.IndexFunc(options(), func(o option) bool { return o.names.MatchString(name) }); {
	case nameErr != nil || valueErr != nil:
		err = errors.New("has a % that must be written %25")
	case i < 0:
		err = errors.New("is not known: remove it if it only tunes a client library")
	case !hasValue || strings.ContainsAny(rawValue, ";?") && strings.Contains(rawValue, "="):
		err = errors.New("must be name=value, with an & before the next option")
	default:
		err = options()[i].apply(q, value)
	}
	if err != nil {
		return fmt.Errorf("the URL's option %s %w", label, err)
	}
	return nil
}

func useSetting(setting string) func(*query, string) error {
	return func(*query, string) error { return errors.New("is not read: remove it, and use " + setting) }
}

func useForm(form string) func(*query, string) error {
	return func(*query, string) error { return errors.New("is not read: remove it, and write " + form) }
}

var errContradiction = errors.New("contradicts another part of the URL: keep one of them")

// overrideDB lets ?db= beat the path, as redis-py and go-redis do.
func (q *query) overrideDB(value string) error {
	if value == "" {
		return nil
	}
	db, err := strconv.Atoi(value)
	switch {
	case err != nil || db < 0:
		return errors.New("must be a database number, as in redis://host:6379/2")
	case q.dbStated && db != q.target.db:
		return errContradiction
	}
	q.target.db, q.dbStated = db, true
	return nil
}

// setDB is for the names on which clients disagree whether they or the path count.
func (q *query) setDB(value string) error {
	q.dbStated = q.dbStated || q.target.db != 0
	return q.overrideDB(value)
}

func (q *query) setUser(value string) error     { return setOnce(&q.creds.User, value) }
func (q *query) setPassword(value string) error { return setOnce(&q.creds.Password, value) }

func setOnce(field *string, value string) error {
	switch {
	case value == "":
	case *field != "" && *field != value:
		return fmt.Errorf("%w, or use upstream-user and upstream-password", errContradiction)
	default:
		*field = value
	}
	return nil
}

func (q *query) setTLS(value string) error {
	on, err := parseBool(value)
	switch {
	case err != nil:
		return fmt.Errorf("%w; for TLS write rediss://, and see the upstream-tls settings", err)
	case on && q.target.unix, !on && q.target.tls:
		return fmt.Errorf("%w; rediss:// means TLS", errContradiction)
	}
	q.target.tls = on
	return nil
}

func (q *query) setVerify(value string) error {
	word := strings.ToLower(value)
	switch word[strings.LastIndexByte(word, '_')+1:] { // as in CERT_NONE and VERIFY_PEER
	case "none":
		return q.verify(false, nil)
	case "required", "optional", "full", "peer", "2": // to a client, optional is required
		return q.verify(true, nil)
	case "ca":
		q.anyHostName = true
		return q.verify(true, nil)
	}
	return q.verify(parseBool(value))
}

func (q *query) setSkipVerify(value string) error {
	skip, err := parseBool(value)
	return q.verify(!skip, err)
}

func (q *query) verify(on bool, unreadable error) error {
	stated := verifySkipped
	if on {
		stated = verifyRequired
	}
	switch {
	case unreadable != nil:
		return errors.New("has an unknown value: remove it to verify the certificate, or use upstream-tls-insecure-skip-verify")
	case q.target.verification != verifyUnstated && q.target.verification != stated:
		return errContradiction
	}
	q.target.verification = stated
	return nil
}

func (q *query) setCheckName(value string) error {
	check, err := parseBool(value)
	q.anyHostName = q.anyHostName || !check
	return err
}

func (q *query) setCluster(value string) error {
	if on, err := parseBool(value); err == nil && on == (q.target.topology == Cluster) {
		return nil
	}
	return errors.New("does not fit the scheme: remove it, and write redis+cluster:// for a Cluster")
}

func parseBool(value string) (bool, error) {
	switch strings.ToLower(value) {
	case "1", "t", "true", "y", "yes", "on":
		return true, nil
	case "0", "f", "false", "n", "no", "off":
		return false, nil
	}
	return false, errors.New("must be true or false")
}
