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

// A configurable command takes each flag from the first of these that has it: the command line, the environment, the
// command's section of the settings file, and the top of that file. Other commands take only the global settings and
// the files of tokens from there.

const (
	sectionAnnotation = "section"
	topSection        = "" // what stands in the file before any section
	maxSettingsFile   = 1 << 20

	settingsHelp = "\n\nEach flag can also come from the environment, " +
		"as HYDRA_ and its name in capitals with _ for -, or from --config."
)

// globalSettings are the flags of every command that the file may set.
var globalSettings = []string{"addr", "dir", "token-file", "tls-ca"}

// configurable lets a command take its flags from the environment, and from a section of the settings file.
func configurable(section string, cmd *cobra.Command) *cobra.Command {
	cmd.Annotations = map[string]string{sectionAnnotation: section}
	return cmd
}

// sectionOf returns "" for a command that is not configurable.
func sectionOf(cmd *cobra.Command) string { return cmd.Annotations[sectionAnnotation] }

func variableOf(flag string) string {
	return "HYDRA_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// fillInFlags sets the flags that were not given, from the environment or else from the settings file.
func fillInFlags(cmd *cobra.Command, configFlag string) error {
	file := settingsFile{path: cmp.Or(configFlag, os.Getenv("HYDRA_CONFIG"))}
	if file.path != "" {
		if err := file.read(cmd); err != nil {
			return fmt.Errorf("the settings in %s: %w", file.path, err)
		}
	}
	if os.Getenv("HYDRA_DIR") != "" {
		delete(file.values, "addr") // or else the file would override the environment
	}
	var missing []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if !flag.Changed && flag.Name != "help" {
			missing = append(missing, flag.Name)
		}
	})
	for _, name := range missing {
		if err := fillInFlag(cmd, name, &file); err != nil {
			return err
		}
	}
	return nil
}

func fillInFlag(cmd *cobra.Command, name string, file *settingsFile) error {
	variable := variableOf(name)
	fromEnvironment := os.Getenv(variable)
	fromFile := file.values[name]

	// The code behind these flags reads the environment itself, in an order of its own, so the file's value goes there.
	if slices.Contains(globalSettings, name) || strings.HasSuffix(name, "token-file") {
		if fromEnvironment == "" && fromFile != "" {
			return os.Setenv(variable, fromFile)
		}
		return nil
	}

	value := cmp.Or(fromEnvironment, fromFile)
	if sectionOf(cmd) == "" || value == "" {
		return nil
	}
	source := "$" + variable
	if fromEnvironment == "" {
		source = name + " in " + file.path
	}
	if err := cmd.Flags().Set(name, value); err != nil {
		return fmt.Errorf("%s: %w", source, err)
	}
	return nil
}

// settings are the values of flags, as text, by their names.
type settings map[string]string

// settingsFile is what a TOML file says for one command.
type settingsFile struct {
	path   string
	values settings
}

// read checks all of the file, even the sections of other commands, and keeps what holds for one command.
func (f *settingsFile) read(cmd *cobra.Command) error {
	text, err := files.ReadText(f.path, maxSettingsFile)
	if err != nil {
		return err
	}
	var top map[string]any
	if err := toml.Unmarshal(text, &top); err != nil {
		return err
	}
	known := map[string][]string{topSection: slices.Clone(globalSettings)}
	collectSettingNames(cmd.Root(), known)

	f.values = settings{}
	sections := map[string]settings{}
	var problems []error
	for _, key := range slices.Sorted(maps.Keys(top)) {
		table, isSection := top[key].(map[string]any)
		switch {
		case !isSection:
			err = f.values.add(key, top[key], known[topSection])
		case known[key] == nil || key == topSection:
			return fmt.Errorf("there is no section [%s]: use [node], [swat] or [up]", key)
		default:
			sections[key], err = readSection(key, table, known[key])
		}
		problems = append(problems, err)
	}
	maps.Copy(f.values, sections[sectionOf(cmd)])
	return errors.Join(problems...)
}

func readSection(name string, table map[string]any, known []string) (settings, error) {
	values := settings{}
	var problems []error
	for _, key := range slices.Sorted(maps.Keys(table)) {
		if err := values.add(key, table[key], known); err != nil {
			problems = append(problems, fmt.Errorf("in [%s], %w", name, err))
		}
	}
	return values, errors.Join(problems...)
}

// collectSettingNames adds the flags of all configurable commands, from one command down, to the names that are known
// in their sections and at the top.
func collectSettingNames(cmd *cobra.Command, known map[string][]string) {
	if section := sectionOf(cmd); section != "" {
		known[section] = append(known[section], "json", "tls-ca", "dir")
		cmd.LocalNonPersistentFlags().VisitAll(func(flag *pflag.Flag) {
			known[section] = append(known[section], flag.Name)
			known[topSection] = append(known[topSection], flag.Name)
		})
	}
	for _, child := range cmd.Commands() {
		collectSettingNames(child, known)
	}
}

// add takes one entry of the file. A list becomes its items with commas between them.
func (s settings) add(key string, value any, known []string) error {
	name := strings.ToLower(strings.ReplaceAll(key, "_", "-"))
	if !slices.Contains(known, name) {
		return fmt.Errorf("%q is no setting: they are named as the flags of `hydractl node`, `swat` and `cluster up`",
			key)
	}
	if _, twice := s[name]; twice {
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
	s[name] = strings.Join(words, ",")
	return nil
}
