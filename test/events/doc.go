// Package events checks what subscribers and tracking clients hear: nothing of the
// proxy's own keys, and in a Cluster each keyspace event once, whichever primary has it.
package events
