// Package web is the HTTP server of a node or a SWAT member, and the pages on which people and Prometheus watch a node
// and its cluster. [Serve] answers the health checks and guards the rest, which [Pages] provides.
package web
