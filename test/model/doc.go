// Package model checks the promise against seeded random traffic, through the built
// binary and over every backend.
//
// The model knows only the documented rules. For each pair of keys it keeps every state
// that they could be in, with a span for each time that it cannot know exactly. A command
// turns each state into those that the rules allow; its reply, and the deadline that Redis
// then holds, strike out the rest. A violation is a step that leaves none. So a slow
// machine widens the spans and weakens a check, but cannot fail it.
//
//	MODEL_SEED=7    draws other traffic
//	MODEL_MOVES=N   makes at least N moves on each backend
//	MODEL_SURVEY=1  goes on after a violation, and lists them all by kind
//
// A new rule field goes into rule, what it makes a key remember into key, and its effect
// into the methods of event. If TTIBIN names a release without tombstones, the rules for login
// stores are left out.
package model
