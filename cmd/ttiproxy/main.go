// Command ttiproxy gives Redis keys a time to idle. See docs/cli.md.
package main

import (
	"os"

	"github.com/ttiproxy/ttiproxy/cmd/ttiproxy/internal/cli"
)

// version is set by the linker: -ldflags "-X main.version=v1.2.3".
var version string

func main() {
	program := cli.Program{Version: version, Environ: os.Environ(), Stdout: os.Stdout, Stderr: os.Stderr}
	os.Exit(program.Run(os.Args[1:]))
}
