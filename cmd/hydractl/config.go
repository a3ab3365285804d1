package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/hydradb/hydradb/internal/sys/files"
)

const (
	sectionAnnotation = "section"
	maxSettingsFile   = 1 << 20
	settingsHelp      = "\n\nEach flag can also come from the environment, as HYDRA_ and its name in capitals with _ for -, or from --config."
)

// configurable lets a command take its flags from the environment, and from a section of the settings file.
func configurable(section string, cmd *cobra.Command) *cobra.Command {
	cmd.Annotations = map[string]string{sectionAnnotation: section}
	return cmd
}

func variableOf(flag string) string {
	return "HYDRA_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// globalSettings are the flags of every command that the file may set.
var globalSettings = []string{"addr", "dir", "token-file", "tls-ca"}

// settle fills in the flags that were not given: from the environment, or else from the file.
func (g *globals) settle(cmd *cobra.Command, _ []string) (err error) {
	path := cmp.Or(g.config, os.Getenv("HYDRA_CONFIG"))
	section := cmd.Annotations[sectionAnnotation]
	var file map[string]string
	if path != "" {
		file, err = readSettings(path, cmd.Root(), section)
		if err != nil {
			return fmt.Errorf("the settings in %s: %w", path, err)
		}
	}
	if os.Getenv("HYDRA_DIR") != "" {
		delete(file, "addr") // which would go before it
	}
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		variable := variableOf(flag.Name)
		value := file[flag.Name]
		source := flag.Name + " in " + path
		switch given := os.Getenv(variable); {
		case flag.Changed || err != nil || flag.Name == "help":
		case slices.Contains(globalSettings, flag.Name) || strings.HasSuffix(flag.Name, "token-file"):
			if given == "" && value != "" { // these read the environment themselves, among other places
				err = os.Setenv(variable, value)
			}
		case section != "" && cmp.Or(given, value) != "":
			if given != "" {
				value = given
				source = "$" + variable
			}
			err = cmd.Flags().Set(flag.Name, value)
			if err != nil {
				err = fmt.Errorf("%s: %w", source, err)
			}
		}
	})
	return err
}

// readSettings checks all of the file, and returns what holds for one section: its own over those at the top.
func readSettings(path string, root *cobra.Command, wanted string) (map[string]string, error) {
	text, err := files.ReadText(path, maxSettingsFile)
	var top map[string]any
	if err == nil {
		err = toml.Unmarshal(text, &top)
	}
	if err != nil {
		return nil, err
	}
	known := map[string][]string{"": slices.Clone(globalSettings)}
	collectSettings(root, known)
	settings := map[string]string{}
	own := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(top)) {
		table, isSection := top[name].(map[string]any)
		if !isSection {
			err = errors.Join(err, takeSetting(settings, known[""], name, top[name]))
			continue
		}
		if known[name] == nil || name == "" {
			return nil, fmt.Errorf("there is no section [%s]: use [node], [swat] or [up]", name)
		}
		into := map[string]string{}
		for _, key := range slices.Sorted(maps.Keys(table)) {
			if keyErr := takeSetting(into, known[name], key, table[key]); keyErr != nil {
				err = errors.Join(err, fmt.Errorf("in [%s], %w", name, keyErr))
			}
		}
		if name == wanted {
			own = into
		}
	}
	maps.Copy(settings, own)
	return settings, err
}

func collectSettings(cmd *cobra.Command, known map[string][]string) {
	if section := cmd.Annotations[sectionAnnotation]; section != "" {
		known[section] = append(known[section], "json", "tls-ca", "dir")
		cmd.LocalNonPersistentFlags().VisitAll(func(flag *pflag.Flag) {
			known[section], known[""] = append(known[section], flag.Name), append(known[""], flag.Name)
		})
	}
	for _, child := range cmd.Commands() {
		collectSettings(child, known)
	}
}

func takeSetting(into map[string]string, known []string, key string, value any) error {
	name := strings.ToLower(strings.ReplaceAll(key, "_", "-"))
	if !slices.Contains(known, name) {
		return fmt.Errorf("%q is no setting: they are named as the flags of `hydractl node`, `swat` and `cluster up`", key)
	}
	if _, twice := into[name]; twice {
		return fmt.Errorf("%s is set twice", name)
	}
	list, isList := value.([]any)
	if !isList {
		list = []any{value}
	}
	var words []string
	for _, item := range list {
		switch item.(type) {
		case string, bool, int64:
			words = append(words, fmt.Sprint(item))
		default:
			return fmt.Errorf("%s must be text in quotes, a whole number, true or false, or a list of those", name)
		}
	}
	into[name] = strings.Join(words, ",")
	return nil
}
