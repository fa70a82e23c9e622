// Package stores runs real login stores against the proxy, with the rules and settings
// of docs/recipes.md. `make test-deploy` installs what they need.
//
// Each store has a small site, in testdata or in test/gostores. It answers as package
// browser expects. POST /note also saves one more "+" in the session, which GET / shows
// after the user's name.
package stores
