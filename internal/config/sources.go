package config

import (
	"fmt"
	"os"

	"github.com/spf13/pflag"
	"github.com/spf13/viper"
)

// sources layers the flags, the environment, the config file and the defaults.
type sources struct {
	merged *viper.Viper
	flags  *pflag.FlagSet
	path   string // of the config file; empty if there is none
}

func readSources(flags *pflag.FlagSet) (sources, error) {
	if err := checkEnvironment(); err != nil {
		return sources{}, err
	}
	path, err := flags.GetString(configFlag)
	if err != nil {
		return sources{}, err
	}
	if !flags.Changed(configFlag) {
		path = os.Getenv(variableName(configFlag))
	}
	src := sources{merged: viper.New(), flags: flags, path: path}
	for _, s := range settings {
		if err := src.bind(s); err != nil {
			return sources{}, err
		}
	}
	if path == "" {
		return src, nil
	}
	values, err := readFile(path)
	if err != nil {
		return sources{}, fmt.Errorf("config file %s: %w", path, err)
	}
	return src, src.merged.MergeConfigMap(values)
}

func (src sources) bind(s setting) error {
	src.merged.SetDefault(s.key, s.fallback)
	if err := src.merged.BindEnv(append([]string{s.key}, s.variables()...)...); err != nil {
		return err
	}
	if s.flag == "" {
		return nil
	}
	return src.merged.BindPFlag(s.key, src.flags.Lookup(s.flag))
}

func (src sources) value(s setting) rawValue { return src.merged.Get(s.key) }

// origin names the place to correct a bad value. Defaults are never bad.
func (src sources) origin(s setting) string {
	if src.flags.Changed(s.flag) {
		return "--" + s.flag
	}
	for _, name := range s.variables() {
		if os.Getenv(name) != "" {
			return name
		}
	}
	return src.path
}
