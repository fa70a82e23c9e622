package budget

// A command of many short words takes much more memory than its own size. These are the bytes that
// it takes, about, at each stage.
const (
	// PerWordRead is for each word, from when the command is read until it is handled.
	PerWordRead = 256
	// PerWordPostponed is for each word of a large command that is under way, whose plan may be postponed.
	PerWordPostponed = 128
	// PerKeyPlanned is for each key while the command is planned, and PerKeyScripted takes its place
	// for a key that needs the record script.
	PerKeyPlanned, PerKeyScripted = 300, 600
)
