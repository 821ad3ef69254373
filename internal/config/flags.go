package config

import "github.com/spf13/pflag"

const configFlag = "config"

// AddFlags defines the flags that Load reads.
func AddFlags(flags *pflag.FlagSet) {
	flags.String(configFlag, "", "YAML, TOML or JSON `file` of settings")
	for _, s := range settings {
		switch {
		case s.flag == "":
		case s.list:
			// Not StringSlice, which would split at a comma inside backticks.
			flags.StringArray(s.flag, nil, s.usage)
		default:
			// Text even for durations, so that every source gets the same checks.
			flags.String(s.flag, s.fallback, s.usage)
		}
	}
}
