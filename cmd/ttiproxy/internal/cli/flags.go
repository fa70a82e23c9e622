package cli

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/ttiproxy/ttiproxy/cmd/ttiproxy/internal/settings"
)

// settingFlags is a struct with a flag for each setting, made from their table
// since kong reads its grammar from struct tags. The flags only collect text:
// package settings parses it, as it does for the other sources.
type settingFlags struct {
	fields    reflect.Value
	ofCommand map[string][]string // each use of the subcommand's flags that take one value
}

func newSettingFlags() settingFlags {
	var fields []reflect.StructField
	for i, s := range settings.All() {
		help := strings.ReplaceAll(s.Help, "`", "")
		if s.Default != "" {
			help += " Default: " + s.Default + "."
		}
		fields = append(fields, reflect.StructField{
			Name: fmt.Sprintf("Setting%d", i),
			Type: reflect.TypeFor[flagTexts](),
			Tag: reflect.StructTag(fmt.Sprintf(`name:%q group:%q placeholder:%q help:%q switch:"%t"`,
				s.Name, s.Group, s.Placeholder, help, s.Kind == settings.Switch)),
		})
	}
	return settingFlags{reflect.New(reflect.StructOf(fields)).Elem(), map[string][]string{}}
}

func (f settingFlags) embed() kong.Option {
	return kong.OptionFunc(func(k *kong.Kong) error {
		return errors.Join(kong.Embed(f.fields.Addr().Interface()).Apply(k), kong.WithAfterApply(f.noteUse).Apply(k))
	})
}

// noteUse is called for each step of the parse. Of a repeated flag, kong keeps only the last value.
func (f settingFlags) noteUse(ctx *kong.Context, step *kong.Path) error {
	i := slices.Index(ctx.Path, step) // not there if the flag has its default
	if flag := step.Flag; i > 0 && flag != nil && !flag.IsBool() && !flag.IsCumulative() && flag.Target.Type() != reflect.TypeFor[flagTexts]() {
		before := ctx.Path[i-1].Remainder()
		words := before[:max(len(before)-len(step.Remainder()), 0)]
		f.ofCommand[flag.Name] = append(f.ofCommand[flag.Name], strings.Join(words, "="))
	}
	return nil
}

func (f settingFlags) given() map[string][]string {
	given := maps.Clone(f.ofCommand)
	for i, s := range settings.All() {
		if flag, _ := reflect.TypeAssert[flagTexts](f.fields.Field(i)); len(flag.texts) > 0 {
			given[s.Name] = flag.texts
		}
	}
	return given
}

// flagTexts holds the value of each use of a flag.
type flagTexts struct{ texts []string }

// Decode takes --name=value and --name value, and for a switch also --name alone.
func (f *flagTexts) Decode(ctx *kong.DecodeContext) error {
	next := ctx.Scan.Peek()
	text, _ := next.Value.(string)
	_, notSwitchWord := settings.ParseSwitch(text)
	switch {
	case next.Type == kong.FlagValueToken:
		ctx.Scan.Pop()
	case ctx.Value.Tag.Get("switch") == "true" && notSwitchWord != nil:
		text = "yes"
	case next.IsEOL() || strings.HasPrefix(text, "-"):
		return fmt.Errorf("needs a value; write --%s=VALUE if it starts with a dash", ctx.Value.Name)
	default:
		ctx.Scan.Pop()
	}
	f.texts = append(f.texts, text)
	return nil
}

// printHelp lists the settings only where they are the subject.
func printHelp(options kong.HelpOptions, ctx *kong.Context) error {
	if command := ctx.Selected(); command != nil && command.Name != "serve" {
		for _, flag := range ctx.Model.Flags {
			flag.Hidden = flag.Hidden || flag.Group != nil
		}
	}
	return kong.DefaultHelpPrinter(options, ctx)
}

// usageError rewords the errors in which kong repeats an argument, since a stray
// argument is often a password or a URL that has lost its flag.
func usageError(err error, args []string, app *kong.Application) error {
	if rest, ok := strings.CutPrefix(err.Error(), "unknown flag "); ok {
		name := settings.NamePart(rest)
		hint := settings.SuggestSetting(strings.TrimLeft(name, "-"), func(s settings.Setting) string { return "--" + s.Name })
		switch {
		case slices.ContainsFunc(args, func(arg string) bool { return strings.HasPrefix(arg, name+" ") }):
			hint = "; write " + name + "=VALUE, or the flag and its value as two arguments"
		case !strings.HasPrefix(name, "--"):
			hint = "; flags start with two dashes"
		case hint == "":
			hint = "; see --help"
		}
		err = errors.New("unknown flag " + name + hint)
	}
	if rest, ok := strings.CutPrefix(err.Error(), "unexpected argument "); ok {
		var commands []string
		for _, command := range app.Children {
			commands = append(commands, command.Name)
		}
		hint := settings.Suggest(settings.NamePart(rest), commands)
		if strings.Contains(rest, "://") {
			hint = "; give Redis's URL with --upstream"
		} else if hint == "" {
			hint = "; put a value that holds spaces or * in quotes, and see --help"
		}
		err = errors.New("an argument is neither a command nor a flag's value" + hint)
	}
	return &settings.Error{Err: err}
}
