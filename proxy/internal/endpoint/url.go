package endpoint

import (
	"errors"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"
)

// A target is what an upstream URL says, apart from its credentials.
type target struct {
	topology  Topology
	tls, unix bool
	addrs     []string // the one node, the sentinels, or the seeds
	name      string   // under which the sentinels know the primary
	db        int

	verification verification
}

var schemes = map[string]target{
	"redis":           {},
	"rediss":          {tls: true},
	"unix":            {unix: true},
	"redis+sentinel":  {topology: Sentinel},
	"rediss+sentinel": {topology: Sentinel, tls: true},
	"redis+cluster":   {topology: Cluster},
	"rediss+cluster":  {topology: Cluster, tls: true},
}

var hostName = regexp.MustCompile(`^[\w.-]+$`)

// otherSchemes rewrites the schemes of other clients as ours.
var otherSchemes = strings.NewReplacer(
	"redis+unix", "unix", "redis+socket", "unix", "redis-socket", "unix", "valkey+unix", "unix", "valkey+socket", "unix",
	"valkey", "redis", "tcp", "redis", "tls", "rediss",
)

// parseURL reads every form of the upstream setting. Its errors quote no value:
// in a malformed URL any part may be a piece of the password.
func parseURL(text string) (t target, creds Credentials, err error) {
	t, rest, err := cutScheme(text)
	if err != nil {
		return t, creds, err
	}
	userinfo, rest, err := cutUserinfo(rest, t.unix)
	if err != nil {
		return t, creds, err
	}
	if strings.HasSuffix(rest, "#insecure") { // as redis-rs has it
		return t, creds, errors.New("#insecure is not read: remove it, and use upstream-tls-insecure-skip-verify")
	} else if strings.Contains(rest, "#") {
		return t, creds, errors.New("a # in the URL must be written %23")
	}
	rest, queryText, _ := strings.Cut(rest, "?")
	hosts, path, _ := strings.Cut(rest, "/")
	if t.unix {
		path, err = "", t.takeSocket(hosts, path)
	} else {
		path, err = t.takeHosts(hosts, path)
	}
	if err != nil {
		return t, creds, err
	}
	// What is left has the same form in every topology.
	parsed, err := redis.ParseURL("redis://" + userinfo + "host/" + path)
	if err != nil {
		return t, creds, errors.New("the database must be a number, as in redis://host:6379/2; leave out a namespace after it")
	}
	t.db, creds = parsed.DB, Credentials{parsed.Username, parsed.Password}
	if err := (&query{target: &t, creds: &creds}).read(queryText); err != nil {
		return t, creds, err
	}
	if t.topology == Cluster && t.db != 0 {
		return t, creds, errors.New("a Cluster has only database 0")
	}
	return t, creds, nil
}

// cutScheme also drops quotes around the whole text, which no valid URL has.
func cutScheme(text string) (t target, rest string, err error) {
	text = strings.TrimSpace(text)
	if last := len(text) - 1; last > 0 && text[0] == text[last] && (text[0] == '"' || text[0] == '\'') {
		text = strings.TrimSpace(text[1:last])
	}
	if text == "" {
		return t, "", errors.New("is empty")
	}
	scheme, rest, ok := strings.Cut(text, "://")
	if !ok {
		if scheme, rest = "redis", text; strings.HasPrefix(text, "unix:/") {
			scheme, rest = "unix", text[len("unix:"):]
		}
	}
	if t, ok = schemes[otherSchemes.Replace(strings.ToLower(scheme))]; !ok {
		return t, "", errors.New("the scheme must be redis, rediss, unix, redis+sentinel, rediss+sentinel, redis+cluster or rediss+cluster; " +
			"valkey can stand for redis")
	}
	return t, rest, nil
}

// cutUserinfo cuts "user:password@" off the start of text.
func cutUserinfo(text string, unix bool) (userinfo, rest string, err error) {
	at := strings.LastIndexByte(text, '@')
	if at < 0 || unix && text[0] == '/' {
		return "", text, nil
	}
	userinfo, rest = text[:at+1], text[at+1:]
	if _, err := url.Parse("redis://" + userinfo + "host"); err != nil || strings.ContainsAny(userinfo, "/?#") {
		return "", "", errors.New("percent-encode the special characters of the user, the password and the options, or use upstream-password")
	}
	return userinfo, rest, nil
}

func (t *target) takeSocket(host, escaped string) error {
	path, err := url.PathUnescape(escaped)
	if err != nil || host != "" || path == "" {
		return errors.New("a socket needs its full path, as in unix:///run/redis.sock")
	}
	t.addrs = []string{"/" + path}
	return nil
}

// takeHosts reads the addresses and a Sentinel's name, and returns the rest of the path.
func (t *target) takeHosts(hosts, path string) (rest string, err error) {
	defaultPort := "6379"
	if t.topology == Sentinel {
		defaultPort = "26379"
		t.name, path, _ = strings.Cut(path, "/")
		if t.name, err = url.PathUnescape(t.name); err != nil || t.name == "" {
			return "", errors.New("the URL must name the primary, as in redis+sentinel://host:26379/mymaster")
		}
	}
	for host := range strings.SplitSeq(hosts, ",") {
		addr, err := parseAddr(strings.TrimSpace(host), defaultPort)
		if err != nil {
			return "", err
		}
		t.addrs = append(t.addrs, addr)
	}
	if t.topology == Single && len(t.addrs) > 1 {
		return "", errors.New("several hosts need redis+sentinel:// or redis+cluster://")
	}
	return path, nil
}

func parseAddr(text, defaultPort string) (string, error) {
	if !strings.Contains(text, ":") || strings.HasSuffix(text, "]") {
		text += ":" + defaultPort
	}
	host, port, err := net.SplitHostPort(strings.Replace(text, "%25", "%", 1))
	ip, _, _ := strings.Cut(host, "%")
	if _, numeric := strconv.Atoi(host); err != nil || numeric == nil || !hostName.MatchString(host) && net.ParseIP(ip) == nil {
		return "", errors.New("an address must be host:port, as in redis://127.0.0.1:6379 or redis://[::1]:6379")
	}
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return "", errors.New("a port must be a number from 1 to 65535")
	}
	return net.JoinHostPort(host, port), nil
}

// String returns the URL without credentials.
func (t target) String() string {
	scheme, path, beforeDB := "redis", "", "/"
	if t.unix {
		scheme, beforeDB = "unix", "?db="
	} else if t.tls {
		scheme = "rediss"
	}
	if t.topology != Single {
		scheme += "+" + t.topology.String()
	}
	if t.topology == Sentinel {
		path = "/" + url.PathEscape(t.name)
	}
	if t.db != 0 {
		path += beforeDB + strconv.Itoa(t.db)
	}
	return scheme + "://" + strings.Join(t.addrs, ",") + path
}
