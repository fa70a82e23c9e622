package endpoint

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// meaning is all that a URL says.
func meaning(t *testing.T, url string) string {
	t.Helper()
	target, creds, err := parseURL(url)
	if err != nil {
		t.Errorf("%s: %v", url, err)
	}
	return fmt.Sprint(target, creds, target.verification)
}

func TestOtherSpellingsOfAURL(t *testing.T) {
	for plain, others := range map[string]string{
		"redis://a":             `valkey://a VALKEY://a tcp://a "redis://a" 'a' redis://a? redis://a?ssl=false redis://a?password= redis://a?redis_cluster=0`,
		"rediss://a":            "valkeys://a tls://a redis://a?ssl=True redis://a?tls=1 rediss://a?ssl_check_hostname=true",
		"redis+sentinel://a/m":  "valkey+sentinel://a/m",
		"rediss+sentinel://a/m": "valkeys+sentinel://a/m",
		"redis+cluster://a,b":   "valkey+cluster://a,b redis+cluster://a,b?redis_cluster=1",
		"rediss+cluster://a,b":  "valkeys+cluster://a,b",
		"unix:///r.sock?db=2":   "redis+socket:///r.sock?virtual_host=2 redis-socket:///r.sock?database=2 valkey+unix:///r.sock?db=2",
		"redis://a/2":           "redis://a/1?db=2 redis://a/2?db= redis://a?protocol=3&db=2& redis://a/0?dbindex=2 redis://a/2?database=2",
		"redis://:p%26w@a":      "redis://a?password=p%26w redis://a?auth=p%26w redis://:p%26w@a?password=p%26w",
		"redis://app:pw@a":      "redis://a?username=app&password=pw redis://app@a?password=pw redis://a?auth[user]=app&auth%5Bpass%5D=pw",
	} {
		for other := range strings.FieldsSeq(others) {
			if got, want := meaning(t, other), meaning(t, plain); got != want {
				t.Errorf("%s: got %s, want %s", other, got, want)
			}
		}
	}
}

func TestOptionsThatTuneAClientAreIgnored(t *testing.T) {
	for client, names := range map[string]string{
		"redis-py": "protocol socket_timeout socket_connect_timeout socket_keepalive socket_read_size retry_on_timeout retry_on_error " +
			"max_connections health_check_interval decode_responses encoding encoding_errors client_name lib_name lib_version",
		"go-redis": "client_name conn_max_idle_time conn_max_lifetime dial_timeout max_active_conns max_redirects max_retries min_idle_conns " +
			"min_retry_backoff pool_fifo pool_size pool_timeout read_only read_timeout route_by_latency route_randomly use_disconnected_replicas",
		"Node": "family connectTimeout commandTimeout keepAlive noDelay connectionName keyPrefix lazyConnect enableReadyCheck " +
			"enableOfflineQueue maxRetriesPerRequest autoResubscribe stringNumbers name pingInterval no_ready_check",
		"Java": "timeout clientName libraryName libraryVersion protocol",
		"PHP": "weight persistent persistent_id prefix read_timeout read_write_timeout retry_interval tcp_keepalive tcp_nodelay " +
			"async_connect alias lazy class failover serializer compression",
		"Ruby": "driver id reconnect_attempts reconnect_delay write_timeout namespace inherit_socket",
	} {
		for name := range strings.FieldsSeq(names) {
			if got, want := meaning(t, "rediss://u:p@a/2?"+name+"=1"), meaning(t, "rediss://u:p@a/2"); got != want {
				t.Errorf("%s of %s: got %s, want %s", name, client, got, want)
			}
		}
	}
}

func TestOptionsThatSayWhetherToVerify(t *testing.T) {
	for want, queries := range map[verification]string{
		verifySkipped: "ssl_cert_reqs=none ssl_cert_reqs=CERT_NONE ssl_cert_reqs=ssl.CERT_NONE ssl_cert_reqs=None ssl_cert_reqs=0 skip_verify=true " +
			"verifyPeer=NONE ssl[verify_peer]=0&ssl[verify_peer_name]=0 stream[verify_peer]=false tls[rejectUnauthorized]=false " +
			"ssl_check_hostname=False&ssl_cert_reqs=none ssl_params[verify_mode]=VERIFY_NONE insecure=1",
		verifyRequired: "ssl_cert_reqs=required ssl_cert_reqs=CERT_REQUIRED ssl_cert_reqs=optional ssl_cert_reqs=2 skip_verify=false verifyPeer=FULL",
	} {
		for query := range strings.FieldsSeq(queries) {
			e := open(t, Options{URL: "rediss://a?" + query})
			if e.target.verification != want {
				t.Errorf("%s: got %d, want %d", query, e.target.verification, want)
			}
		}
	}
	_, err := Open(Options{URL: "rediss://a?ssl_cert_reqs=required", InsecureSkipVerify: true})
	wantError(t, err, "contradicts the URL")
}

func TestOptionsThatAreRefused(t *testing.T) {
	for want, queries := range map[string]string{
		"upstream-tls-ca-cert-file":           "ssl_ca_certs=/a ssl_ca_path=/a ssl[cafile]=/a tls[ca]=a",
		"upstream-tls-cert-file":              "ssl_certfile=/a ssl[local_cert]=/a",
		"upstream-tls-key-file":               "ssl_keyfile=/a ssl[local_pk]=/a client_key=/a",
		"upstream-tls-server-name":            "ssl_check_hostname=false verifyPeer=CA ssl[peer_name]=b tls[servername]=b",
		"upstream-tls-insecure-skip-verify":   "ssl_cert_reqs=hunter2 ssl_cert_reqs= protocol=3#insecure",
		"the upstream-tls settings":           "ssl_password=hunter2 ssl_min_version=771 enableTLSForSentinelMode=true tls={}",
		"upstream-user and upstream-password": "credential_provider=a client_secret=hunter2 password=hunter2&password=b auth[]=a&auth[]=hunter2",
		"sentinel-password":                   "sentinel_password=hunter2 sentinelUsername=a",
		"redis+sentinel://":                   "redis_sentinel=m sentinelMasterId=m master_name=m",
		"redis+cluster://":                    "redis_cluster=1 addr=b:1 host[b:1]= socket_path=/a",
		"must be a database number":           "db=-1 database=hunter2",
		"contradicts another part":            "database=2 db=2&db=3 ssl=false ssl_cert_reqs=none&skip_verify=false",
		"option bd is not known":              "bd=2",
		"option number 2 is not known":        "password=a&hunter2 password=a&hunter=2 db=1&hunter2",
		"with an & before the next":           "timeout=1;db=2 timeout=1?ssl=true ssl",
		"must be written %25":                 "password=hunter%zz",
	} {
		for query := range strings.FieldsSeq(queries) {
			_, _, err := parseURL("rediss://a/1?" + query)
			wantError(t, err, want)
		}
	}
	_, _, err := parseURL("redis://a?ssl_cert_reqs=required")
	wantError(t, err, "need a URL that starts with rediss")
}

func TestARotatedURLCannotChangeVerification(t *testing.T) {
	path := filepath.Join(t.TempDir(), "url")
	harness.Check(t, os.WriteFile(path, []byte("rediss://a?ssl_cert_reqs=none"), 0o600))
	e := open(t, Options{URLFile: path})
	harness.Check(t, os.WriteFile(path, []byte("rediss://a?ssl_cert_reqs=required"), 0o600))
	_, err := e.Refresh()
	wantError(t, err, "needs a restart")
}

func FuzzParseURL(f *testing.F) {
	f.Add("valkeys", "a:1/2?ssl_cert_reqs=none&protocol=3")
	f.Add("redis+socket", "/r.sock?virtual_host=2")
	f.Add("redis+sentinel", "a,b/m?username=app&ssl=true")
	f.Fuzz(func(t *testing.T, scheme, rest string) {
		if strings.Contains(scheme+rest, "hunter") || strings.Contains(scheme, "/") {
			return
		}
		for _, url := range []string{scheme + "://hunter@" + rest, scheme + "://a?password=hunter&" + rest} {
			target, _, err := parseURL(url)
			if strings.Contains(fmt.Sprint(target, err), "hunter") {
				t.Fatalf("%q gave %v, %v", url, target, err)
			}
			if more, _, moreErr := parseURL(url + "&pool_size=5"); err == nil && moreErr == nil && strings.Contains(url, "?") &&
				!reflect.DeepEqual(more, target) {
				t.Fatalf("%q: a tuning option changed %v into %v", url, target, more)
			}
		}
	})
}
