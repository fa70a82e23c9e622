// Package upgrade runs an earlier release beside this one on one Redis, as a rolling
// upgrade does. It builds that release from the repository's history, so it needs git
// and a clone that is not shallow.
package upgrade
