// Package web is the HTTP server of a node or a SWAT member, and the pages on which people and Prometheus watch a node
// and its cluster.
//
// [Serve] answers the health checks, and asks for the token for administration before all else (server.go). That is
// what [Pages] provides (pages.go):
//
//	/              the live page, a single document that polls /overview (page.go, page.js)
//	/overview      the whole cluster, for which this node asks all the others (overview.go)
//	/copies        this node's copies
//	/metrics       this node's metrics, for Prometheus (metrics.go)
//	/debug/pprof/  Go's profiles
//
// The package counts nothing itself. It asks the node at each request.
package web
