// Package transparent checks that a client cannot tell the proxy from Redis: not by
// the connections that it shares, not in an outage, and not on other servers.
// Wherever it can, a test also runs straight against Redis, which proves the test.
package transparent
