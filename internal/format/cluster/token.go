package cluster

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
)

// maxTokens keeps the catalog within what ZooKeeper takes.
const maxTokens = 16

// Token lets its holders use one keyspace.
type Token struct {
	Name     string `json:"name"`
	ReadOnly bool   `json:"read_only"`
	Digest   string `json:"digest,omitempty"` // of the secret; no node gives it out
}

var digestPattern = regexp.MustCompile(`^[0-9a-f]{64}$`)

// HasToken reports whether the keyspace has a token of that name.
func (k *Keyspace) HasToken(name string) bool {
	return slices.ContainsFunc(k.Tokens, func(t Token) bool { return t.Name == name })
}

// AddToken checks a token and lists it.
func (k *Keyspace) AddToken(t Token) error {
	if err := CheckName("token", t.Name); err != nil {
		return err
	}
	clashes := func(other Token) bool { return other.Name == t.Name || other.Digest == t.Digest }
	switch {
	case !digestPattern.MatchString(t.Digest):
		return errors.New("the token's digest is malformed")
	case slices.ContainsFunc(k.Tokens, clashes):
		return fmt.Errorf("%q has this token already, or one named %q: revoke that first", k.Name, t.Name)
	case len(k.Tokens) == maxTokens:
		return fmt.Errorf("a keyspace has at most %d tokens: revoke one first", maxTokens)
	}
	k.Tokens = append(slices.Clone(k.Tokens), t)
	return nil
}

// RevokeToken takes a token off the list.
func (k *Keyspace) RevokeToken(name string) error {
	if !k.HasToken(name) {
		return fmt.Errorf("%q has no token %q: see `hydractl keyspace token list %[1]s`", k.Name, name)
	}
	k.Tokens = slices.DeleteFunc(slices.Clone(k.Tokens), func(t Token) bool { return t.Name == name })
	return nil
}

// Public returns the catalog without its digests.
func (c Catalog) Public() Catalog {
	c.Keyspaces = slices.Clone(c.Keyspaces)
	for i := range c.Keyspaces {
		tokens := slices.Clone(c.Keyspaces[i].Tokens)
		for j := range tokens {
			tokens[j].Digest = ""
		}
		c.Keyspaces[i].Tokens = tokens
	}
	return c
}
