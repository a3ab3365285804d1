package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
)

// keyOperation is the body of a command whose first argument is a key. It gets the other arguments as rest.
type keyOperation func(ctx context.Context, c *client.Client, key []byte, rest []string) error

// onKey makes a command connect to a keyspace, and run one operation.
func onKey(cmd *cobra.Command, t *target, run keyOperation) *cobra.Command {
	keyspace := newDialer(cmd.Flags(), t, cluster.DefaultKeyspace)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		// One-sided reads pay off only for a client that reads more than once.
		c, err := keyspace.dial(cmd.Context(), client.WithPointerCache(0), client.WithTwoReadPath(false))
		if err != nil {
			return err
		}
		err = run(cmd.Context(), c, []byte(args[0]), args[1:])
		if errors.Is(err, client.ErrNotFound) {
			err = fmt.Errorf("%w: %.100q", err, args[0])
		}
		closeErr := c.Close()
		return errors.Join(err, closeErr)
	}
	return cmd
}

func getCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get KEY",
		Short: "Print a key's value",
		Long: "Print a key's value. A pipe or file gets exactly its bytes; " +
			"a terminal gets it quoted unless it is plain text.",
		Args: arguments(1, 1),
	}
	return onKey(cmd, &g.target, func(ctx context.Context, c *client.Client, key []byte, _ []string) error {
		value, version, err := c.GetWithVersion(ctx, key)
		if err != nil {
			return err
		}
		switch {
		case g.output.json:
			err = printJSON(describeValue(value, version))
		case isTerminal(os.Stdout):
			_, err = fmt.Println(forTerminal(string(value)))
		default:
			_, err = os.Stdout.Write(value)
		}
		return err
	})
}

type valueReport struct {
	Value   *string        `json:"value,omitempty"`        // if the value is UTF-8
	Base64  []byte         `json:"value_base64,omitempty"` // if it is not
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
	isUnsafe := func(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\t' }
	if !utf8.ValidString(value) || strings.ContainsFunc(value, isUnsafe) {
		return strconv.Quote(value)
	}
	return strings.TrimSuffix(value, "\n")
}

func setCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set KEY [VALUE]",
		Short: "Set a key to VALUE, or else to standard input",
		Example: `  hydractl set greeting hello --ttl 10s
  hydractl set photo <photo.jpg
  hydractl set -- balance -5`,
		Args: arguments(1, 2),
	}
	ttl := cmd.Flags().Duration("ttl", 0, "let the key expire after this long")
	return onKey(cmd, &g.target, func(ctx context.Context, c *client.Client, key []byte, rest []string) error {
		if len(rest) > 0 {
			return c.Set(ctx, key, []byte(rest[0]), client.TTL(*ttl))
		}
		value, err := readValue(ctx)
		if err != nil {
			return fmt.Errorf("read the value from standard input: %w", err)
		}
		return c.Set(ctx, key, value, client.TTL(*ttl))
	})
}

// readValue reads standard input, up to one byte more than a value may have, which is enough for Set to refuse it.
func readValue(ctx context.Context) ([]byte, error) {
	if isTerminal(os.Stdin) {
		fmt.Fprintln(os.Stderr, "Type the value, and end it with Ctrl-D.")
	}
	// The read cannot be cancelled, so it has a goroutine of its own, which an interrupt leaves behind.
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
	cmd := &cobra.Command{
		Use:   "del KEY",
		Short: "Delete a key",
		Args:  arguments(1, 1),
	}
	return onKey(cmd, &g.target, func(ctx context.Context, c *client.Client, key []byte, _ []string) error {
		existed, err := c.Remove(ctx, key)
		if err == nil && !existed {
			return client.ErrNotFound
		}
		return err
	})
}
