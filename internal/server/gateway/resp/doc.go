// Package resp reads and writes the bytes of the Redis protocol, versions 2 and 3. It knows no command.
//
// A [Parser] cuts a client's stream into commands, and a [Writer] encodes the replies. Start with [Parser.Next].
//
// A command is an array of bulk strings, of which the first is its name:
//
//	*2\r\n  $3\r\nGET\r\n  $5\r\nhello\r\n
//
// Input that does not begin with '*' is an inline command, which is one line as a person would type it:
//
//	GET hello\r\n
package resp
