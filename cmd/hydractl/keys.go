package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/cluster"
)

func connectionFlags(flags *pflag.FlagSet, s *driver.Settings, usual string) {
	flags.StringVarP(&s.Keyspace, "keyspace", "k", usual, "the keyspace to use")
	flags.StringVar(&s.Transport, "transport", s.Transport, "auto, rdma, shm or tcp")
	flags.DurationVar(&s.Timeout, "timeout", s.Timeout, "give up on an operation after this long")
}

// clientFlags returns a function that dials as the flags say.
func (g *globals) clientFlags(cmd *cobra.Command, usual string) func(context.Context, ...client.Option) (*client.Client, error) {
	s := driver.Defaults()
	connectionFlags(cmd.Flags(), &s, usual)
	return func(ctx context.Context, options ...client.Option) (*client.Client, error) {
		c, err := g.reach()
		if err != nil {
			return nil, err
		}
		return client.Dial(ctx, c.Addrs, append(options, client.WithToken(c.Token), client.WithTLS(c.TLS),
			client.WithKeyspace(s.Keyspace), client.WithTransport(s.Transport), client.WithTimeout(s.Timeout))...)
	}
}

// keyCommand runs one operation on the key that is the first argument.
func (g *globals) keyCommand(cmd *cobra.Command, run func(ctx context.Context, c *client.Client, key []byte, rest []string) error) *cobra.Command {
	dial := g.clientFlags(cmd, cluster.DefaultKeyspace)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		// nothing is read twice
		c, err := dial(cmd.Context(), client.WithPointerCache(0), client.WithTwoReadPath(false))
		if err != nil {
			return err
		}
		err = run(cmd.Context(), c, []byte(args[0]), args[1:])
		if errors.Is(err, client.ErrNotFound) {
			err = fmt.Errorf("%w: %.100q", err, args[0])
		}
		return errors.Join(err, c.Close())
	}
	return cmd
}

func getCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "get KEY", Args: arguments(1, 1), Short: "Print a key's value",
		Long: "Print a key's value. A pipe or file gets exactly its bytes; a terminal gets it quoted unless it is plain text.",
	}
	return g.keyCommand(cmd, func(ctx context.Context, c *client.Client, key []byte, _ []string) error {
		value, version, err := c.GetWithVersion(ctx, key)
		switch {
		case err != nil:
		case g.json:
			err = g.report(describeValue(value, version), nil)
		case isTerminal(os.Stdout):
			_, err = fmt.Println(forTerminal(string(value)))
		default:
			_, err = os.Stdout.Write(value)
		}
		return err
	})
}

type valueReport struct {
	Value   *string        `json:"value,omitempty"`        // if it is UTF-8
	Base64  []byte         `json:"value_base64,omitempty"` // if not
	Version client.Version `json:"version,string"`
}

func describeValue(value []byte, version client.Version) valueReport {
	if utf8.Valid(value) {
		return valueReport{Value: new(string(value)), Version: version}
	}
	return valueReport{Base64: value, Version: version}
}

// forTerminal keeps a value from acting as escape sequences.
func forTerminal(value string) string {
	if !utf8.ValidString(value) || strings.ContainsFunc(value, func(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\t' }) {
		return strconv.Quote(value)
	}
	return strings.TrimSuffix(value, "\n")
}

func setCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "set KEY [VALUE]", Args: arguments(1, 2), Short: "Set a key, to standard input if there is no VALUE",
		Example: "  hydractl set greeting hello --ttl 10s\n  hydractl set photo <photo.jpg\n  hydractl set -- balance -5",
	}
	var ttl time.Duration
	cmd.Flags().DurationVar(&ttl, "ttl", 0, "let the key expire after this long")
	return g.keyCommand(cmd, func(ctx context.Context, c *client.Client, key []byte, rest []string) (err error) {
		var value []byte
		if len(rest) > 0 {
			value = []byte(rest[0])
		} else if value, err = readInput(ctx); err != nil {
			return fmt.Errorf("read the value from standard input: %w", err)
		}
		return c.Set(ctx, key, value, client.TTL(ttl))
	})
}

// readInput reads one byte more than a value may have, which is enough for Set to refuse it.
func readInput(ctx context.Context) ([]byte, error) {
	if isTerminal(os.Stdin) {
		fmt.Fprintln(os.Stderr, "Type the value, and end it with Ctrl-D.")
	}
	var value []byte
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = io.ReadAll(io.LimitReader(os.Stdin, client.MaxValueSize+1))
		done <- err
	}()
	select {
	case err := <-done:
		return value, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func delCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{Use: "del KEY", Args: arguments(1, 1), Short: "Delete a key"}
	return g.keyCommand(cmd, func(ctx context.Context, c *client.Client, key []byte, _ []string) error {
		existed, err := c.Remove(ctx, key)
		if err == nil && !existed {
			return client.ErrNotFound
		}
		return err
	})
}
