// Package stores runs real Django and PHP applications against the proxy, with the
// rules and settings of docs/recipes.md. `make test-deploy` installs what they need.
package stores
