//go:build cgo

package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/server/access"
)

var timeOptions = map[string]func(time.Duration) client.Option{"timeout": client.WithTimeout, "quorum_reads": client.WithQuorumReads}

// parseSettings turns name=value strings into options. Its errors show no value, as one may be a token.
func parseSettings(settings []string) (options []client.Option, err error) {
	token := ""
	tokenFile := ""
	authority := os.Getenv("HYDRA_TLS_CA")
	for i, setting := range settings {
		switch name, value, paired := strings.Cut(setting, "="); {
		case !paired:
			return nil, fmt.Errorf("setting %d is not written as name=value", i+1)
		case name == "keyspace":
			options = append(options, client.WithKeyspace(value))
		case name == "transport":
			options = append(options, client.WithTransport(value))
		case timeOptions[name] != nil:
			d, err := time.ParseDuration(value)
			if err != nil {
				return nil, fmt.Errorf("write the %s with a unit, such as 500ms or 10s: %w", name, err)
			}
			options = append(options, timeOptions[name](d))
		case name == "share_pointers":
			on, err := strconv.ParseBool(value)
			if err != nil {
				return nil, fmt.Errorf("share_pointers is true or false: %w", err)
			}
			options = append(options, client.WithPointerSharing(on))
		case name == "token":
			token = value
		case name == "token_file":
			tokenFile = value
		case name == "tls_ca":
			authority = value
		default:
			return nil, fmt.Errorf("unknown setting %.20q: use keyspace, transport, timeout, token, token_file, tls_ca, share_pointers or quorum_reads", name)
		}
	}
	if token == "" {
		token, err = access.LoadToken(tokenFile, access.ClientVariable)
		if err != nil {
			return nil, err
		}
	}
	config, err := access.ClientTLS(authority)
	return append(options, client.WithToken(token), client.WithTLS(config)), err
}
