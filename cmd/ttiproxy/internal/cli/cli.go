// Package cli is the command line of ttiproxy: its grammar, its subcommands and
// its exit codes.
package cli

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/ttiproxy/ttiproxy/cmd/ttiproxy/internal/serve"
	"github.com/ttiproxy/ttiproxy/cmd/ttiproxy/internal/settings"
)

const (
	exitOK          = 0
	exitFailure     = 1
	exitBadConfig   = 2
	exitInterrupted = 130
)

const description = `Gives Redis keys a time to idle: they expire after going unused, not after a fixed time.

    ttiproxy --upstream 127.0.0.1:6379 --rule 'session:* idle=30m'

Each setting is also a variable (--log-level is TTIPROXY_LOG_LEVEL) and a key of the --config file. A flag beats a variable, which beats the file.`

// Program is the process's surroundings.
type Program struct {
	Version        string // empty takes it from the build
	Environ        []string
	Stdout, Stderr io.Writer
}

type grammar struct {
	Serve    serveCommand    `cmd:"" default:"1" help:"Run the server. This is the default."`
	Discover discoverCommand `cmd:"" help:"Sample the upstream's keys, and propose rules for the logins among them."`
	Check    checkCommand    `cmd:"" help:"Validate the settings, and try them against the upstream."`
	Adopt    adoptCommand    `cmd:"" help:"Give a TTL to existing keys that match a rule and have none."`
	Health   healthCommand   `cmd:"" help:"Ask the server that runs with the same settings whether it is alive."`
	Version  versionCommand  `cmd:"" help:"Print the version and the build."`

	ShowVersion kong.VersionFlag `name:"version" hidden:""`
}

// An invocation is what a subcommand runs with.
type invocation struct {
	Program
	sources settings.Sources
}

func (in *invocation) load() (*settings.Settings, error) {
	s, err := settings.Load(in.sources)
	if err != nil {
		return nil, err
	}
	s.Proxy.Version = readBuild(in.Version).Version
	return s, nil
}

// loadAndWarn is for the subcommands that neither log nor report on the settings.
func (in *invocation) loadAndWarn() (*settings.Settings, error) {
	s, err := in.load()
	if err != nil {
		return nil, err
	}
	for _, mistake := range s.Mistakes {
		_, _ = fmt.Fprintln(in.Stderr, "warning:", mistake)
	}
	return s, nil
}

// An exitCode ends the program without a message, as the command has given its own.
type exitCode int

func (c exitCode) Error() string { return fmt.Sprintf("exit code %d", int(c)) }

// Run runs the program and returns its exit code.
func (p Program) Run(args []string) int {
	flags := newSettingFlags()
	parser := kong.Must(new(grammar),
		kong.Name("ttiproxy"),
		kong.Description(description),
		flags.embed(),
		kong.Writers(p.Stdout, p.Stderr),
		kong.Vars{"version": readBuild(p.Version).String()},
		kong.Help(printHelp),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, FlagsLast: true, WrapUpperBound: 120}),
	)
	args = helpAsFlag(args)
	ctx, err := parser.Parse(args)
	if err != nil {
		err = usageError(err, args, parser.Model)
	} else {
		// Not ctx.Run: ctx holds the rest of the arguments once for each flag, and would
		// stay alive for as long as the server does.
		err = ctx.Selected().Target.Addr().Interface().(command).Run(&invocation{p, settings.Sources{Flags: flags.given(), Environ: p.Environ}})
	}
	if err == nil {
		return exitOK
	}
	if code, ok := errors.AsType[exitCode](err); ok {
		return int(code)
	}
	_, _ = fmt.Fprintln(p.Stderr, "ttiproxy:", strings.ReplaceAll(err.Error(), "\n", `\n`))
	if _, ok := errors.AsType[*settings.Error](err); ok {
		return exitBadConfig
	}
	return exitFailure
}

// helpAsFlag turns the word help into --help, if it comes before any flag whose value it could be.
func helpAsFlag(args []string) []string {
	i := slices.IndexFunc(args, func(arg string) bool { return arg == "help" || strings.HasPrefix(arg, "-") })
	if i < 0 || args[i] != "help" {
		return args
	}
	return slices.Concat(args[:i], helpAsFlag(args[i+1:]), []string{"--help"})
}

type command interface{ Run(*invocation) error }

type serveCommand struct{}

func (serveCommand) Run(in *invocation) error {
	s, err := in.load()
	if err != nil {
		return err
	}
	return serve.Run(s, in.Stderr)
}
